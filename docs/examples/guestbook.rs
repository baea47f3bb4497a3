//! A fifth application, outside the crate: a guestbook in which each key writes once.
//!
//! `cargo run --example guestbook -- RPC_URL FOLDER "Hello" [ID]`

use lazyledger::{
    apps::{Application, Context, Descriptor, Ignored, Key, Logics, View},
    chain::Account,
    client::{Client, ClientOptions, Runner, RunnerOptions},
};

struct Guestbook;

impl Application for Guestbook {
    fn logic(&self) -> (&str, u32) {
        ("guestbook", 1)
    }

    fn transition(&self, context: &mut Context, signer: Account, text: &[u8]) -> Result<(), Ignored> {
        context.set_number(b"count", context.number(b"count") + 1);
        // Returning early undoes the count.
        if context.get(&signer.0).is_some() || text.len() > 140 {
            return Err("one entry for each key, of up to 140 bytes".into());
        }
        context.set(&signer.0, text);
        Ok(())
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [rpc, folder, text, id @ ..] = &arguments[..] else { return Err("give RPC_URL FOLDER TEXT [ID]".into()) };
    let client = Client::connect(ClientOptions::new([rpc])).await?;
    let id = match id.first() {
        Some(id) => id.parse()?,
        None => client.create_instance(Descriptor::new(&Guestbook, vec![], vec![])).await?,
    };

    let mut options = RunnerOptions::new(folder);
    options.logics = Logics::default().with(Guestbook);
    let mut runner = Runner::open(client, id, options).await?;
    if let Some(reason) = runner.send(id, &Key::from_secret(rand::random()), text.as_bytes()).await?.ignored {
        println!("no effect: {reason}");
    }
    println!("{id} has {} entries", runner.read(id, |state| state.number(b"count"))?);
    Ok(())
}
