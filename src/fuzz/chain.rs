//! Transactions, all that travels inside their blobs, and query paths.

use bytes::Bytes;
use ed25519_dalek::Signer;

use super::world::{CHAIN_ID, HEIGHT, WORLD, limits, namespace, validator};
use crate::{
    apps::{
        Key, Logics, currency, kv, namespace_of, petition,
        registrar::Terms,
        simulation::{self, SimulatedClient},
    },
    chain::{
        Account, BlockCommitment, Query, QueryCode, Transaction, block_valid, build_block,
        manifest::{Chunk, Manifest},
        validators::{Change, Validators},
    },
    da::{Blob, Hash, Namespace},
};

fn payer() -> Key {
    Key::from_secret([2; 32])
}

fn instances() -> [crate::apps::Descriptor; 4] {
    let coin = currency::descriptor(&[(payer().account(), 100)]);
    let names = Terms { currency: coin.id(), account: Account([3; 32]), price: 0 }.descriptor();
    [coin, names, petition::descriptor("text", None), kv::descriptor()]
}

fn validators(changes: u64, power: u64) -> Validators {
    Validators { changes, powers: [(validator().verifying_key().to_bytes(), power)].into() }
}

pub(super) fn transaction(input: &[u8]) {
    let (bytes, instances) = (Bytes::copy_from_slice(input), instances());
    assert!(BlockCommitment::parse(&bytes).is_none_or(|commitment| commitment.to_bytes() == bytes));
    assert!(Manifest::parse(input).is_none_or(|manifest| manifest.to_bytes() == input));
    if let Some(descriptor) = crate::apps::Descriptor::with_id(input, &Hash::of(input)) {
        _ = SimulatedClient::new(&[&descriptor], &Logics::default(), &[]);
    }
    if let Ok(next) = Change::parse(input).and_then(|change| change.apply(&validators(0, 1), CHAIN_ID)) {
        assert_eq!(next, validators(1, 2), "the one set that was signed");
    }
    // No fuzzer makes a signature, so a short input is also signed as each application's payload.
    let signed = |instance: &crate::apps::Descriptor| {
        let message = payer().sign(simulation::CHAIN_ID, instance.id(), 0, 9, input);
        Transaction::new(vec![Blob::new(namespace_of(&instance.id()), message).unwrap()]).to_bytes()
    };
    let mut txs: Vec<_> =
        instances.get(input.len() % 4).filter(|_| input.len() < 100).map(signed).into_iter().collect();
    if let Ok(transaction) = Transaction::parse(&bytes, &limits()) {
        assert!(input[0] != 0xC1 || transaction.to_bytes() == bytes, "one valid encoding");
        let (block, square) = build_block(1, std::slice::from_ref(&bytes), &limits(), None).expect("what parses fits");
        assert_eq!(block_valid(1, &block, &limits()).unwrap().id(), square.id());
        assert_eq!(square.find_blobs().len(), transaction.footprint().count());
        txs.push(bytes);
    }
    let mut client = SimulatedClient::new(&instances.each_ref(), &Logics::default(), &[]).unwrap();
    client.follow(&simulation::block(1, &txs, Some(Account([9; 32]))).unwrap()).unwrap();
    let balances = client.entries(instances[0].id()).into_iter().map(|(_, value)| value.try_into().unwrap());
    assert_eq!(balances.map(u64::from_be_bytes).sum::<u64>(), 100);
}

pub(super) fn transaction_seeds() -> Vec<Vec<u8>> {
    let (instances, next) = (instances(), validators(1, 2));
    let mut paying = Transaction::new(WORLD.blobs[2..].to_vec());
    (paying.salt, paying.last_height) = ("salt".into(), Some(9));
    payer().pay_for(&mut paying, simulation::CHAIN_ID, instances[0].id(), 5).unwrap();
    let signature = (validator().verifying_key().to_bytes(), validator().sign(&next.to_sign(CHAIN_ID).0).to_bytes());
    let change = Change { next, signatures: [signature].into() }.to_bytes();
    let mut seeds = vec![
        b"myapp=hello".into(),
        b"0x0102=".into(),
        paying.to_bytes().into(),
        BlockCommitment::new(1, WORLD.square.id(), Some(Account([9; 32]))).to_bytes().into(),
        Manifest { size: 1, chunks: vec![Chunk { height: 1, commitment: Hash([1; 32]) }] }.to_bytes(),
        Transaction::new(vec![Blob::new(Namespace::VALIDATORS, change.clone()).unwrap()]).to_bytes().into(),
        change,
        currency::transfer(Account([3; 32]), 1, None),
        kv::set(b"key", b"va"),
    ];
    seeds.extend(instances.iter().map(|instance| instance.to_bytes()));
    seeds
}

pub(super) fn query(input: &[u8]) {
    let path = String::from_utf8_lossy(input);
    if let Ok(query) = path.parse::<Query>() {
        assert_eq!(query.to_string().parse(), Ok(query));
    }
    for path in [path.to_string(), format!("/json{path}")] {
        let response = WORLD.query(&path);
        assert_ne!(response.code, QueryCode::Failed as u32, "a sound store never fails");
        assert!(!response.log.contains(char::is_control));
    }
}

pub(super) fn query_seeds() -> Vec<Vec<u8>> {
    let (name, commitment, tx) = (namespace(3), WORLD.blobs[1].commitment(), Hash::of(&WORLD.transaction));
    let paths = format!(
        "/params /validators /commitment/latest /roots/{} /namespace/{HEIGHT}/{name}/1 /namespace/{HEIGHT}/0x0102 \
         /samples/{HEIGHT}/0.1,7.7 /blob/{HEIGHT}/{name}/{commitment}/0 /subtrees/{HEIGHT}/1/6 /rows/{HEIGHT}/1 /tx/{tx} \
         /txs/{HEIGHT}/1 /history/6/2/4 /range/1/latest/{name} /fraud/1/9 /header/1",
        Hash([1; 32])
    );
    paths.split(' ').map(Vec::from).collect()
}
