//! `lazyledger app get`

use anyhow::Result;

use super::{joined::Joined, light::LightArgs};
use crate::{
    apps::{Entries, Lookup},
    cli::shared::{Context, connect::Connect, names::Reference, output::preview},
    client::runner::shapes,
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Its name or id
    instance: Reference,
    /// Text, or hex after 0x
    #[arg(required_unless_present = "prefix")]
    key: Option<String>,
    /// Show a page of the entries whose keys begin so, or of all if no key is given
    #[arg(long)]
    prefix: bool,
    /// The last key of the page before
    #[arg(long, value_name = "KEY", requires = "prefix")]
    after: Option<String>,
    #[command(flatten)]
    light: LightArgs,
    #[command(flatten)]
    connect: Connect,
}

fn describe(lookup: &Lookup, Entries { entries, is_whole, .. }: &Entries) -> String {
    let whole_key = |key: &[u8]| format!("0x{}", hex::encode(key));
    let Some((last, value)) = entries.last() else { return "There is no such entry.".into() };
    if let Lookup::Key(_) = lookup {
        return preview(value);
    }
    let key = |key: &[u8]| Some(preview(key)).filter(|shown| shown.ends_with('"')).unwrap_or_else(|| whole_key(key));
    let lines = entries.iter().map(|(name, value)| format!("{}  {}", key(name), preview(value)));
    let more = (!is_whole).then(|| format!("For the next page, add --after {}", whole_key(last)));
    lines.chain(more).collect::<Vec<_>>().join("\n")
}

pub(super) async fn run(args: Args, context: &Context) -> Result<()> {
    let (home, key) = (&context.home, shapes::bytes_of(&args.key.unwrap_or_default())?);
    let after = args.after.as_deref().map(shapes::bytes_of).transpose()?;
    let lookup = if args.prefix { Lookup::Prefix { prefix: key, after } } else { Lookup::Key(key) };
    if let Some(proved) = args.light.read(home, &args.connect, &args.instance, &lookup).await? {
        let entries = &proved.attested.entries;
        return proved.report(context, shapes::of_entries(entries), describe(&lookup, entries));
    }
    let joined = Joined::current(home, &args.connect, &args.instance, None).await?;
    let entries = joined.runner.entries(&lookup, Lookup::MAX_ENTRIES)?;
    joined.report(context, shapes::of_entries(&entries), describe(&lookup, &entries))
}
