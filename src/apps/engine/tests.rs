use bytes::Bytes;
use rand::{Rng, seq::SliceRandom};

use super::*;
use crate::{
    apps::{
        Key, View, currency, kv,
        message::Kind,
        namespace_of, petition,
        registrar::{self, Terms},
        simulation::{CHAIN_ID, SimulatedClient, block},
    },
    chain::{Account, Transaction},
    da::{
        Blob, Place,
        testing::{blob, rng},
    },
};

const PROPOSER: Account = Account([9; 32]);

fn key(number: u8) -> Key {
    Key::from_secret([number; 32])
}

fn post(instance: &Descriptor, bytes: Vec<u8>) -> Bytes {
    Transaction::new(vec![Blob::new(namespace_of(&instance.id()), bytes).unwrap()]).to_bytes()
}

fn signed(instance: &Descriptor, signer: u8, nonce: u64, payload: &[u8]) -> Bytes {
    post(instance, key(signer).sign(CHAIN_ID, instance.id(), nonce, 100, payload))
}

fn client(descriptors: &[&Descriptor]) -> SimulatedClient {
    SimulatedClient::new(descriptors, &Logics::default(), &[]).unwrap()
}

fn coin() -> Descriptor {
    currency::descriptor(&[(key(1).account(), 100)])
}

/// The reasons for the blobs that had no effect.
fn run(client: &mut SimulatedClient, height: u64, txs: &[Bytes]) -> Vec<String> {
    client.follow(&block(height, txs, Some(PROPOSER)).unwrap()).unwrap().iter().map(Ignored::to_string).collect()
}

fn paying(amount: u64, last_height: u64) -> Transaction {
    let mut transaction = Transaction::new(vec![blob(1, 40_000), blob(2, 10)]);
    transaction.last_height = Some(last_height);
    key(1).pay_for(&mut transaction, CHAIN_ID, coin().id(), amount).unwrap();
    transaction
}

#[test]
fn supply_is_conserved_and_clients_agree_under_junk_forgeries_and_replays() {
    let coin = currency::descriptor(&[(key(1).account(), u64::MAX - 500), (key(2).account(), 500)]);
    let names = Terms { currency: coin.id(), account: key(3).account(), price: 5 }.descriptor();
    let (mut alone, mut with_more, mut rng) = (client(&[&coin]), client(&[&coin, &names]), rng(1));
    let (mut past, mut balances, mut applied): (Vec<Bytes>, _, _) = (Vec::new(), [0, u64::MAX - 500, 500, 0, 0], 0);
    for height in 1..=30 {
        let mut txs = Vec::new();
        for _ in 0..40 {
            let (from, to, amount) =
                (rng.gen_range(1..5u8), rng.gen_range(1..5u8), rng.r#gen::<u64>() >> rng.gen_range(0..64));
            let payload = currency::transfer(key(to).account(), amount, Some(names.id()).filter(|_| rng.r#gen()));
            let mut bytes = key(from).sign(CHAIN_ID, coin.id(), rng.r#gen(), 100, &payload);
            txs.push(match rng.gen_range(0..8) {
                0 => post(&coin, blob(1, rng.gen_range(1..300)).data().to_vec()),
                1 => post(&coin, key(from).sign("another chain", coin.id(), 0, 100, &payload)),
                2 => post(&coin, key(from).sign(CHAIN_ID, names.id(), 0, 100, &payload)),
                3 => {
                    *bytes.choose_mut(&mut rng).unwrap() ^= 1 << rng.gen_range(0..8);
                    post(&coin, bytes)
                }
                4 if !past.is_empty() => past.choose(&mut rng).unwrap().clone(),
                _ => {
                    if amount > 0 && balances[usize::from(from)] >= amount {
                        balances[usize::from(from)] -= amount;
                        balances[usize::from(to)] += amount;
                        applied += 1;
                    }
                    past.push(post(&coin, bytes));
                    past[past.len() - 1].clone()
                }
            });
        }
        assert_eq!(run(&mut alone, height, &txs), run(&mut with_more, height, &txs));
        assert_eq!(alone.entries(coin.id()), with_more.entries(coin.id()));
        assert_eq!(
            [0, 1, 2, 3, 4].map(|number| currency::balance(&alone.view(coin.id()), key(number).account())),
            balances
        );
        let held = |(_, value): &(&[u8], &[u8])| u128::from(u64::from_be_bytes((*value).try_into().unwrap()));
        assert_eq!(alone.entries(coin.id()).iter().map(held).sum::<u128>(), u128::from(u64::MAX));
    }
    assert!(applied > 300);
    let too_much = currency::descriptor(&[(key(1).account(), u64::MAX), (key(2).account(), 1)]);
    assert!(SimulatedClient::new(&[&too_much], &Logics::default(), &[]).is_err());
}

#[test]
fn a_top_up_counts_once_and_only_where_it_was_meant() {
    let terms = Terms { currency: coin().id(), account: key(3).account(), price: 30 };
    let (names, twin) = (terms.descriptor(), Descriptor { salt: 1, ..terms.descriptor() });
    let mut client = client(&[&coin(), &names, &twin]);
    let top_up = signed(&coin(), 1, 0, &terms.top_up(names.id(), 50));
    let to_a_friend = signed(&coin(), 1, 0, &currency::transfer(key(2).account(), 40, Some(names.id())));
    let registrations = [
        signed(&names, 1, 0, b"alice"),
        signed(&names, 1, 1, b"alice"),
        signed(&names, 1, 0, b"bob"),
        signed(&twin, 1, 0, b"alice"),
    ];
    let reasons = run(&mut client, 1, &[&registrations[..], &[top_up.clone(), top_up, to_a_friend]].concat());
    assert!(
        reasons
            .iter()
            .zip(["repeats", "taken", "is 20", "is 0"])
            .filter(|(reason, words)| reason.contains(words))
            .count()
            == 4,
        "{reasons:?}"
    );
    assert_eq!(
        [&names, &twin].map(|instance| registrar::owner(&client.view(instance.id()), "alice")),
        [Some(key(1).account()), None]
    );
}

/// Writes, calls the instance in its payload, and then refuses if asked to. Counts the calls that it gets.
struct Caller;

impl Application for Caller {
    fn logic(&self) -> (&str, u32) {
        ("caller", 1)
    }

    fn transition(&self, context: &mut Context, _: Account, payload: &[u8]) -> Result<(), Ignored> {
        context.set_number(b"sent", context.number(b"sent") + 1);
        context.call(payload[..32].try_into().unwrap(), []);
        if payload.len() > 32 { Err("refused".into()) } else { Ok(()) }
    }

    fn called(&self, context: &mut Context, _: Hash, _: &[u8]) -> Result<(), Ignored> {
        context.set_number(b"calls", context.number(b"calls") + 1);
        Ok(())
    }
}

#[test]
fn a_call_reaches_only_those_who_declared_the_caller_and_is_undone_with_its_message() {
    let instance = |salt, dependencies| Descriptor { salt, ..Descriptor::new(&Caller, vec![], dependencies) };
    let first = instance(1, vec![]);
    let (dependent, stranger) = (instance(2, vec![first.id()]), instance(3, vec![]));
    let mut client =
        SimulatedClient::new(&[&first, &dependent, &stranger], &Logics::default().with(Caller), &[]).unwrap();
    let refused = [&dependent.id().0[..], &[1]].concat();
    let txs =
        [(&first, &dependent.id().0[..]), (&first, &stranger.id().0), (&first, &refused), (&dependent, &first.id().0)];
    assert_eq!(run(&mut client, 1, &txs.map(|(instance, payload)| signed(instance, 1, 0, payload))), ["refused"]);
    let counts = |key| [&first, &dependent, &stranger].map(|instance| client.view(instance.id()).number(key));
    assert_eq!([counts(b"sent"), counts(b"calls")], [[2, 1, 0], [0, 1, 0]]);
}

#[test]
fn a_petition_reads_its_currency_and_takes_each_key_once() {
    let petition = Descriptor { first_height: 2, ..petition::descriptor("More light", Some((coin().id(), 10))) };
    let mut client = client(&[&coin(), &petition]);
    run(&mut client, 1, &[signed(&petition, 1, 9, b"")]);
    let signatures = [(1, 0), (1, 1), (2, 0), (3, 0)].map(|(signer, nonce)| signed(&petition, signer, nonce, b""));
    let reasons = run(
        &mut client,
        2,
        &[&signatures[..], &[signed(&coin(), 1, 0, &currency::transfer(key(2).account(), 10, None))]].concat(),
    );
    assert!(reasons.len() == 2 && reasons[0].contains("already") && reasons[1].contains("at least 10"), "{reasons:?}");
    assert_eq!(petition::tally(&client.view(petition.id())), 2);
}

#[test]
fn those_who_do_not_upgrade_keep_their_old_view() {
    let store = kv::descriptor();
    let upgrade = Upgrade { instance: store.id(), from_height: 2, logic: "kv".into(), version: 2 };
    let mut clients = [client(&[&store]), SimulatedClient::new(&[&store], &Logics::default(), &[upgrade]).unwrap()];
    for (height, expected) in [(1, [2, 2]), (2, [2, 1])] {
        let txs = [1, 2].map(|signer| signed(&store, signer, height, &kv::set(b"k", &[signer])));
        clients.iter_mut().for_each(|client| _ = run(client, height, &txs));
        assert_eq!(clients.each_ref().map(|client| kv::get(&client.view(store.id()), b"k").unwrap()[0]), expected);
    }
}

#[test]
fn a_fee_is_collected_once_and_before_its_payer_can_spend() {
    let (mut client, fee) = (client(&[&coin()]), paying(30, 50).to_bytes());
    let no_account = client.follow(&block(1, std::slice::from_ref(&fee), None).unwrap()).unwrap();
    assert!(no_account[0].0.contains("no fee account") && client.places_fetched == 0);
    let dodge = signed(&coin(), 1, 0, &currency::transfer(key(2).account(), 100, None));
    let reasons = run(&mut client, 2, &[dodge, fee.clone(), fee.clone()]);
    assert!(reasons[0].contains("collected already") && reasons[1].contains("balance is 70"), "{reasons:?}");
    assert!(run(&mut client, 3, &[fee])[0].contains("collected already"));
    assert_eq!(
        [key(1).account(), PROPOSER].map(|account| currency::balance(&client.view(coin().id()), account)),
        [70, 30]
    );
    assert_eq!(client.places_fetched, 2);
}

#[test]
fn a_fee_without_its_children_is_not_collected_and_stays_unspent() {
    let honest = paying(30, 50);
    let loose = |locators: &[u32]| {
        let locators = locators.iter().flat_map(|number| number.to_be_bytes());
        post(&coin(), honest.fee.as_ref().unwrap().data().iter().copied().chain(locators).collect())
    };
    let children = Transaction::new(honest.blobs.clone()).to_bytes();
    let mut other_child = honest.clone();
    other_child.blobs[1] = blob(2, 11);
    let mut forged = honest.clone();
    forged.fee = Some(
        Blob::new(
            namespace_of(&coin().id()),
            [&[2][..], &key(2).account().0, &honest.fee.as_ref().unwrap().data()[33..]].concat(),
        )
        .unwrap(),
    );
    let cases = [
        ("not where its locator says", 2, vec![other_child.to_bytes()]),
        ("not where its locator says", 2, vec![loose(&[0, 83, 84, 1]), children.clone()]),
        ("no blob can lie", 0, vec![loose(&[1, 83, 83, 1]), children.clone()]),
        ("no blob can lie", 0, vec![loose(&[0, 83, u32::MAX, 1]), children.clone()]),
        ("no blob can lie", 0, vec![loose(&[0, 83, 83, 1])]),
        ("no blob can lie", 0, vec![loose(&[]), children]),
        ("expired", 0, vec![paying(30, 1).to_bytes()]),
        ("blocks ahead", 0, vec![paying(30, 5_000).to_bytes()]),
        ("less than 101", 0, vec![paying(101, 50).to_bytes()]),
        ("is zero", 0, vec![paying(0, 50).to_bytes()]),
        ("signature", 0, vec![forged.to_bytes()]),
    ];
    for (words, fetches, txs) in cases {
        let mut client = client(&[&coin()]);
        let (before, reasons) = (client.state.clone(), run(&mut client, 2, &txs));
        assert!(reasons.len() == 1 && reasons[0].contains(words) && client.state == before, "{words}: {reasons:?}");
        assert_eq!(client.places_fetched, fetches, "{words}");
        assert_eq!(run(&mut client, 3, &[honest.to_bytes()]), [""; 0]);
    }
}

#[test]
fn copies_of_a_fee_with_false_locators_cost_one_square_however_many() {
    let mut honest = Transaction::new(vec![Blob::new(namespace_of(&coin().id()), vec![7]).unwrap()]);
    honest.last_height = Some(50);
    key(1).pay_for(&mut honest, CHAIN_ID, coin().id(), 100).unwrap();
    let copy = |index: u32| {
        post(&coin(), [&honest.fee.as_ref().unwrap().data()[..], &index.to_be_bytes(), &1u32.to_be_bytes()].concat())
    };
    let (mut client, txs) = (client(&[&coin()]), Vec::from_iter((0..200).map(copy).chain([honest.to_bytes()])));
    assert_eq!(run(&mut client, 2, &txs).len(), 201, "the copies, and the child");
    assert_eq!((currency::balance(&client.view(coin().id()), PROPOSER), client.places_fetched), (100, 1));
    assert_eq!(client.fee_bytes / (16 * 16 * 512), 1);
}

/// A fee of one coin from key 1, with locators of its own.
fn forged_fee(nonce: u64, children: &[(Place, Hash)]) -> Bytes {
    let named = children.iter().flat_map(|(_, commitment)| [&[0; 29][..], &commitment.0].concat());
    let payload: Vec<u8> = 1u64.to_be_bytes().into_iter().chain([children.len() as u8]).chain(named).collect();
    let signed = key(1).sign_as(Kind::Fee, Scope { chain_id: CHAIN_ID, instance: coin().id() }, nonce, 50, &payload);
    let locators = children.iter().flat_map(|(place, _)| [place.index, place.shares]).flat_map(u32::to_be_bytes);
    post(&coin(), signed.into_iter().chain(locators).collect())
}

#[test]
fn however_true_and_false_locators_mix_just_the_true_fees_are_collected_for_at_most_a_square_and_a_quarter() {
    let (mut rng, mut ways) = (rng(2), [0, 0]);
    for _ in 0..12 {
        // These lie before the currency's namespace, so the fees do not move them.
        let children: Vec<_> = (0..600).map(|length| blob(1, 1 + length % 400)).collect();
        let mut txs = vec![Transaction::new(children.clone()).to_bytes()];
        let (mut expected, most_children) = (0, *[3, 40, 255].choose(&mut rng).unwrap());
        for nonce in 0..*[2, 10, 130].choose(&mut rng).unwrap() {
            let mut child = || {
                let index = rng.gen_range(0..children.len());
                (Place::new(index, 1), children[index].commitment())
            };
            let mut claim: Vec<_> = std::iter::repeat_with(&mut child).take(most_children.min(1 + nonce * 9)).collect();
            if rng.gen_bool(0.2) {
                claim.choose_mut(&mut rng).unwrap().1 = Hash::of(b"false");
            } else {
                expected += 1;
            }
            txs.push(forged_fee(nonce as u64, &claim));
        }
        let (mut client, made) = (client(&[&coin()]), block(2, &txs, Some(PROPOSER)).unwrap());
        client.follow(&made).unwrap();
        let square_bytes = made.0.square().width.shares() * 512;
        assert_eq!(currency::balance(&client.view(coin().id()), PROPOSER), expected.min(100));
        assert!(client.fee_bytes <= square_bytes * 5 / 4, "{} of {square_bytes}", client.fee_bytes);
        ways[usize::from(client.fee_bytes >= square_bytes)] += 1;
    }
    assert!(ways.iter().all(|&count| count > 0), "by proofs and by the square: {ways:?}");
}

#[test]
fn a_fee_is_followed_no_further_than_its_first_mismatch() {
    let claim: Vec<_> = (0..255).map(|index| (Place::new(index, 1), Hash::of(b"false"))).collect();
    let mut client = client(&[&coin()]);
    run(&mut client, 2, &[Transaction::new(vec![blob(1, 200_000)]).to_bytes(), forged_fee(0, &claim)]);
    assert!(client.places_fetched == 1 && client.fee_bytes < 2000, "{}", client.fee_bytes);
}
