//! No files import each other in a circle, so that each can be understood after those that it builds on.
//!
//! A file imports another when its code names an item that the other defines. A `mod` line or a re-export alone
//! imports nothing, and test modules do not count. A method call names no path, so it is not seen.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use syn::{
    Attribute, Item, ItemMod, ItemUse, Macro, MetaList, UseTree, Visibility,
    buffer::{Cursor, TokenBuffer},
    visit::{self, Visit},
};

use crate::layers::files_under;

/// The folders of `src/` that are held to this.
const FOLDERS: [&str; 4] = ["light", "client", "p2p", "cli"];

/// A path, split at each `::`.
type Names = Vec<String>;
/// For each file, the files that it imports.
type Graph = BTreeMap<String, BTreeSet<String>>;

#[derive(Default)]
struct Module {
    file: String,
    /// What its own items are called, child modules apart.
    items: BTreeSet<String>,
    /// Each name that a `use` brings in, with the path as written.
    uses: BTreeMap<String, Names>,
    /// The paths before each `::*`.
    globs: Vec<Names>,
    /// The paths in its code and in its private `use` lines.
    paths: Vec<Names>,
}

/// Every module, by its path from `crate`.
struct Crate(BTreeMap<Names, Module>);

/// Reads one module, and those that it declares.
struct Reader<'a> {
    sources: &'a BTreeMap<String, String>,
    modules: &'a mut BTreeMap<Names, Module>,
    path: Names,
    module: Module,
}

fn joined(path: &[String], name: impl ToString) -> Names {
    [path, &[name.to_string()]].concat()
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    let conditions = attributes.iter().filter(|attribute| attribute.path().is_ident("cfg"));
    conditions.filter_map(|condition| condition.parse_args::<syn::Ident>().ok()).any(|name| name == "test")
}

impl Reader<'_> {
    fn read(mut self, items: &[Item]) {
        for item in items {
            let name = match item {
                Item::Const(item) => Some(&item.ident),
                Item::Enum(item) => Some(&item.ident),
                Item::Fn(item) => Some(&item.sig.ident),
                Item::Static(item) => Some(&item.ident),
                Item::Struct(item) => Some(&item.ident),
                Item::Trait(item) => Some(&item.ident),
                Item::Type(item) => Some(&item.ident),
                _ => None,
            };
            self.module.items.extend(name.map(ToString::to_string));
            self.visit_item(item);
        }
        self.modules.insert(self.path, self.module);
    }

    fn read_use(&mut self, before: &[String], tree: &UseTree, is_private: bool) {
        let (last, alias) = match tree {
            UseTree::Path(path) => return self.read_use(&joined(before, &path.ident), &path.tree, is_private),
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.read_use(before, tree, is_private));
            }
            UseTree::Glob(_) => return self.module.globs.push(before.to_vec()),
            UseTree::Name(name) => (&name.ident, None),
            UseTree::Rename(rename) => (&rename.ident, Some(rename.rename.to_string())),
        };
        let path = if last == "self" { before.to_vec() } else { joined(before, last) };
        if is_private {
            self.module.paths.push(path.clone());
        }
        self.module.uses.insert(alias.unwrap_or_else(|| path.last().unwrap().clone()), path);
    }

    /// The arguments of macros and attributes have no grammar, so any names joined by `::` count as a path.
    fn read_tokens(&mut self, mut cursor: Cursor) {
        let mut is_member = false;
        while let Some((token, mut next)) = cursor.token_tree() {
            if let Some((inside, ..)) = cursor.any_group() {
                self.read_tokens(inside);
            } else if cursor.ident().is_some() && !is_member {
                let mut path = vec![token.to_string()];
                while let Some((name, rest)) = after_colon(next).and_then(after_colon).and_then(Cursor::ident) {
                    path.push(name.to_string());
                    next = rest;
                }
                self.module.paths.push(path);
            }
            is_member = cursor.punct().is_some_and(|(mark, _)| mark.as_char() == '.');
            cursor = next;
        }
    }
}

fn after_colon(cursor: Cursor) -> Option<Cursor> {
    cursor.punct().filter(|(mark, _)| mark.as_char() == ':').map(|(_, rest)| rest)
}

impl Visit<'_> for Reader<'_> {
    fn visit_item_mod(&mut self, item: &ItemMod) {
        if is_for_tests(&item.attrs) {
            return;
        }
        let path = joined(&self.path, &item.ident);
        let (file, items) = match &item.content {
            Some((_, items)) => (self.module.file.clone(), items.clone()),
            None => {
                let stem = path[1..].join("/");
                let mut files = [format!("{stem}.rs"), format!("{stem}/mod.rs")].into_iter();
                let file = files.find(|file| self.sources.contains_key(file)).expect(&stem);
                let items = syn::parse_file(&self.sources[&file]).expect(&file).items;
                (file, items)
            }
        };
        let module = Module { file, ..Module::default() };
        Reader { sources: self.sources, modules: self.modules, path, module }.read(&items);
    }

    fn visit_item_use(&mut self, item: &ItemUse) {
        if !is_for_tests(&item.attrs) {
            self.read_use(&[], &item.tree, matches!(item.vis, Visibility::Inherited));
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.module.paths.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &Macro) {
        self.read_tokens(TokenBuffer::new2(call.tokens.clone()).begin());
    }

    fn visit_meta_list(&mut self, list: &MetaList) {
        self.read_tokens(TokenBuffer::new2(list.tokens.clone()).begin());
    }

    /// `pub(in crate::cli)` imports nothing.
    fn visit_visibility(&mut self, _: &Visibility) {}
}

/// Where a path leads: to a module itself, or to an item of that module.
enum Target {
    Module(Names),
    Item(Names),
}

impl Crate {
    /// `sources` holds each file's text, by its path under `src/`.
    fn read(sources: &BTreeMap<String, String>) -> Self {
        let (mut modules, module) = (BTreeMap::new(), Module { file: "lib.rs".into(), ..Module::default() });
        let items = syn::parse_file(&sources["lib.rs"]).unwrap().items;
        Reader { sources, modules: &mut modules, path: vec!["crate".into()], module }.read(&items);
        Self(modules)
    }

    /// `None` for what is not this crate's. `open` lists the look-ups under way, as a `use` can lead back to itself.
    fn resolve(&self, from: &[String], path: &[String], open: &[Names]) -> Option<Target> {
        let mut at = from.to_vec();
        for (i, name) in path.iter().enumerate() {
            match &name[..] {
                "crate" => at.truncate(1),
                "super" => _ = at.pop(),
                "self" => {}
                _ => match self.look_up(&at, name, i + 1 == path.len(), open)? {
                    Target::Module(module) => at = module,
                    item => return Some(item),
                },
            }
        }
        Some(Target::Module(at))
    }

    /// A module and a function may share a name. The last name of a path is then the function.
    fn look_up(&self, at: &[String], name: &str, is_last: bool, open: &[Names]) -> Option<Target> {
        let (module, full) = (&self.0[at], joined(at, name));
        let child = self.0.contains_key(&full).then(|| Target::Module(full.clone()));
        if open.contains(&full) || child.is_some() && !is_last {
            return child;
        }
        if module.items.contains(name) {
            return Some(Target::Item(at.to_vec()));
        }
        let open = [open, &[full]].concat();
        if let Some(path) = module.uses.get(name) {
            return self.resolve(at, path, &open).or(child);
        }
        child.or_else(|| module.globs.iter().find_map(|glob| self.resolve(at, &joined(glob, name), &open)))
    }

    /// The imports of the files in `folders`.
    fn imports(&self, folders: &[&str]) -> Graph {
        let mut graph = Graph::new();
        for (at, module) in self.0.iter().filter(|(at, _)| at.get(1).is_some_and(|top| folders.contains(&&top[..]))) {
            let imported = graph.entry(module.file.clone()).or_default();
            for path in &module.paths {
                if let Some(Target::Item(owner)) = self.resolve(at, path, &[]) {
                    imported.insert(self.0[&owner].file.clone());
                }
            }
            imported.remove(&module.file);
        }
        graph
    }
}

/// The shortest way from `start` back to itself.
fn circle_through<'a>(graph: &'a Graph, start: &'a str) -> Option<Vec<&'a str>> {
    let (mut ways, mut seen) = (std::collections::VecDeque::from([vec![start]]), BTreeSet::new());
    while let Some(way) = ways.pop_front() {
        for next in graph.get(way[way.len() - 1]).into_iter().flatten() {
            let longer = [&way[..], &[next]].concat();
            if next == start {
                return Some(longer);
            }
            if seen.insert(next) {
                ways.push_back(longer);
            }
        }
    }
    None
}

/// Enough circles to name every file that is in one.
fn circles(sources: &BTreeMap<String, String>, folders: &[&str]) -> Vec<String> {
    let modules = Crate::read(sources);
    for folder in folders {
        assert!(modules.0.contains_key(&joined(&["crate".into()], folder)), "there is no module {folder}");
    }
    let (graph, mut found) = (modules.imports(folders), Vec::<Vec<&str>>::new());
    for file in graph.keys() {
        if !found.iter().any(|circle| circle.contains(&&file[..])) {
            found.extend(circle_through(&graph, file));
        }
    }
    found.iter().map(|circle| circle.join(" -> ")).collect()
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let files = files_under(&root).into_iter().filter(|path| path.extension().is_some_and(|ending| ending == "rs"));
    let source = |path: &Path| {
        (path.strip_prefix(&root).unwrap().to_str().unwrap().to_string(), std::fs::read_to_string(path).unwrap())
    };
    let circles = circles(&files.map(|path| source(&path)).collect(), &FOLDERS);
    assert!(circles.is_empty(), "move what these files share into a file of its own:\n{}", circles.join("\n"));
}

/// The circles of a made-up folder, in which `a.rs` imports `b.rs` through a re-export.
fn circles_with(parent: &str, b: &str) -> Vec<String> {
    let files = [
        ("lib.rs", "mod top;"),
        ("top/mod.rs", &format!("mod a; mod b; pub use a::A; pub use b::B; pub struct Top; {parent}")),
        ("top/a.rs", "use super::B; pub struct A(B); pub fn parse() {}"),
        ("top/b.rs", &format!("pub struct B; {b}")),
    ];
    circles(&files.into_iter().map(|(file, text)| (file.into(), text.into())).collect(), &["top"])
}

#[test]
fn a_circle_is_found_however_its_import_is_written() {
    for import in [
        "use crate::top::{a::{parse as _}};",
        "use super::A;",
        "use super::a::{self as other}; fn f() { other::parse() }",
        "use super::*; fn f(_: Vec<A>) {}",
        "fn f() { crate::top::a::parse() }",
        "fn f() { println!(\"{:?}\", [super::a::parse()]) }",
        "struct Flags { #[arg(value_parser = super::a::parse)] flag: u8 }",
        "mod inner { use super::super::A; }",
    ] {
        assert_eq!(circles_with("", import), ["top/a.rs -> top/b.rs -> top/a.rs"], "{import}");
    }
    for parent in ["fn f() { a::parse() }", "fn f(_: A) {}"] {
        assert_eq!(circles_with(parent, "use super::Top;"), ["top/a.rs -> top/b.rs -> top/mod.rs -> top/a.rs"]);
    }
}

#[test]
fn re_exports_visibility_and_tests_make_no_circle() {
    for b in ["use super::Top;", "pub(in crate::top) fn f() {}", "#[cfg(test)] mod tests { use crate::top::A; }"] {
        assert_eq!(circles_with("", b), [""; 0], "{b}");
    }
}
