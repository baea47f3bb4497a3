use std::net::Ipv4Addr;

use super::*;

const START: Duration = Duration::ZERO;

fn caller(number: u32) -> Caller {
    Caller::Address(Ipv4Addr::from_bits(number).into())
}

/// Asks until it is refused, and returns how often it was not.
fn drain(accounts: &mut Accounts, caller: Caller, lane: Lane, now: Duration) -> usize {
    std::iter::from_fn(|| accounts.open(caller, lane, now).ok().map(|entry| accounts.close(&entry))).count()
}

#[test]
fn heavy_callers_leave_a_quarter_of_the_rate_to_modest_ones_and_other_lanes_alone() {
    let in_all = Allowed { requests_per_second: 1000, ..Allowed::IN_ALL };
    let mut accounts = Accounts::new(&in_all, Allowed { requests_per_second: 160, ..Allowed::PER_ADDRESS });
    let served: Vec<_> = (0..8).map(|number| drain(&mut accounts, caller(number), Lane::Small, START)).collect();
    assert_eq!(served, [320, 320, 320, 320, 320, 20, 20, 20]);
    assert_eq!(drain(&mut accounts, Caller::Own, Lane::Small, START), 340);
    assert_eq!(drain(&mut accounts, caller(0), Lane::Large, START), 320);
    assert_eq!(drain(&mut accounts, caller(0), Lane::Small, Duration::from_secs(1)), 160);
}

#[test]
fn a_body_is_refused_for_what_others_hold_and_never_for_its_own_size() {
    let mut accounts = Accounts::new(&Allowed::IN_ALL, Allowed { memory_mib: 4, ..Allowed::PER_ADDRESS });
    let [mut first, second] = [(); 2].map(|()| accounts.open(caller(1), Lane::Posts, START).unwrap());
    accounts.hold(&mut first, 8 << 20, START);
    assert_eq!(accounts.check_room(&first), Ok(()));
    assert_eq!(accounts.check_room(&second), Err(own_limit(Limit::Memory)));
    accounts.close(&first);
    assert_eq!(accounts.check_room(&second), Ok(()));
}

#[test]
fn idle_addresses_are_forgotten_and_busy_ones_are_not() {
    let mut accounts = Accounts::new(&Allowed::IN_ALL, Allowed { connections: 1, ..Allowed::PER_ADDRESS });
    let held = accounts.open(caller(0), Lane::Connections, START).unwrap();
    for number in 1..200_000 {
        let entry = accounts.open(caller(number), Lane::Connections, Duration::from_millis(number.into())).unwrap();
        accounts.close(&entry);
        assert!(accounts.addresses.len() <= MAX_IDLE_ACCOUNTS + 1);
    }
    assert!(accounts.open(caller(0), Lane::Connections, Duration::from_secs(200)).is_err());
    accounts.close(&held);
    assert_eq!(accounts.load(Lane::Connections).open, 0);
}

#[test]
fn the_debt_of_heavy_callers_shuts_out_no_modest_one() {
    let mut accounts = Accounts::new(&Allowed::IN_ALL, Allowed::PER_ADDRESS);
    let mut posts: Vec<_> = (0..16).map(|_| accounts.open(caller(1), Lane::Posts, START).unwrap()).collect();
    for post in &mut posts {
        accounts.hold(post, 8 << 20, START);
        accounts.close(post);
    }
    let mut first = accounts.open(caller(2), Lane::Posts, START).unwrap();
    accounts.hold(&mut first, 8 << 20, START);
    assert_eq!(accounts.open(caller(2), Lane::Posts, START).err(), Some(overall_limit(Limit::Bytes)));
}
