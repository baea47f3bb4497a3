use super::*;
use crate::da::Width;

/// A waitlist with CometBFT's part played around it. A square has 1,024 shares, and the pools 4,096 and 2,048.
struct Node {
    list: Waitlist,
    limits: Limits,
    now: Instant,
    mempool: Vec<(u8, Claim)>,
}

fn hash(name: u8) -> Hash {
    Hash([name; 32])
}

fn free(shares: usize) -> Claim {
    Claim { pool: Pool::Free, rank: Rank::Plain, shares }
}

fn paid(fee: u64) -> Claim {
    Claim { pool: Pool::Paid, rank: Rank::Fee(fee), shares: 512 }
}

impl Node {
    fn new() -> Self {
        let limits = Limits::new(Width::new(32).unwrap());
        Self { list: Waitlist::new(), limits, now: Instant::now(), mempool: Vec::new() }
    }

    fn only_check(&mut self, name: u8, claim: Claim) -> Result<(), NoSeat> {
        let seat = self.list.arrive(&hash(name), claim, &self.limits, self.now)?;
        self.list.take(hash(name), seat);
        Ok(())
    }

    fn send(&mut self, name: u8, claim: Claim) -> Result<(), NoSeat> {
        self.only_check(name, claim)?;
        self.mempool.push((name, claim));
        Ok(())
    }

    /// Returns who is evicted.
    fn block(&mut self, seconds: u64, room: usize, landed: &[u8]) -> Vec<u8> {
        self.now += Duration::from_secs(seconds);
        let block = Departure { landed: landed.iter().copied().map(hash).collect(), room };
        self.list.next_block(&block, &self.limits, LEAST_PATIENCE, self.now);
        let mut evicted = Vec::new();
        for (name, claim) in std::mem::take(&mut self.mempool).into_iter().filter(|(name, _)| !landed.contains(name)) {
            match self.list.recheck(&hash(name), claim, self.now) {
                Ok(seat) => {
                    self.list.take(hash(name), seat);
                    self.mempool.push((name, claim));
                }
                Err(_) => evicted.push(name),
            }
        }
        evicted
    }

    fn blocks_until_one_leaves(&mut self, seconds: u64, room: usize) -> Option<u64> {
        (1..=2 * ONCE_WINDOW).find(|_| !self.block(seconds, room, &[]).is_empty())
    }
}

#[test]
fn a_transaction_is_overdue_after_enough_time_and_enough_blocks_with_room_for_it() {
    for (seconds, room, blocks) in [(5, 100, Some(20)), (1, 100, Some(30)), (1, 99, Some(ONCE_WINDOW)), (0, 100, None)]
    {
        let mut node = Node::new();
        node.send(1, free(100)).unwrap();
        assert_eq!(node.blocks_until_one_leaves(seconds, room), blocks);
        assert_eq!(node.list.pending_shares(), if blocks.is_some() { 0 } else { 100 });
    }
}

#[test]
fn the_weakest_validator_gets_two_turns() {
    let of = |powers: &[u64]| {
        patience(&Validators {
            changes: 0,
            powers: (0..).zip(powers).map(|(key, &power)| ([key; 32], power)).collect(),
        })
    };
    assert_eq!([of(&[]), of(&[10; 4]), of(&[10, 490]), of(&[1, u64::MAX])], [20, 20, 100, 512]);
}

#[test]
fn what_was_overdue_returns_at_once_the_first_time_and_after_a_rest_the_next() {
    let mut node = Node::new();
    for _ in 0..2 {
        node.send(1, free(1)).unwrap();
        assert_eq!(node.blocks_until_one_leaves(1, 1_024), Some(30));
    }
    assert_eq!(node.send(1, free(1)), Err(NoSeat::Resting(61)));
    node.now += Duration::from_secs(60);
    node.send(1, free(1)).unwrap();
}

#[test]
fn a_pool_that_gossip_has_refilled_keeps_nobody_out() {
    let mut node = Node::new();
    (0..4).for_each(|name| node.send(name, free(1_024)).unwrap());
    assert_eq!(node.send(9, free(1)), Err(NoSeat::Full(4_096)));
    node.blocks_until_one_leaves(1, 1_024).unwrap();
    (0..4).for_each(|name| node.send(name, free(1_024)).unwrap());
    node.send(9, free(1_024)).unwrap();
    assert_eq!([node.block(1, 0, &[]), node.block(1, 0, &[])].concat(), [3]);
}

#[test]
fn a_better_fee_displaces_the_worst_and_newest_and_an_equal_one_nobody() {
    let mut node = Node::new();
    (0..).zip([2, 1, 1, 3]).for_each(|(name, fee)| node.send(name, paid(fee)).unwrap());
    assert_eq!(node.send(4, paid(1)), Err(NoSeat::Full(2_048)));
    node.send(5, paid(2)).unwrap();
    assert_eq!([node.block(1, 0, &[]), node.block(1, 0, &[])].concat(), [2]);
    assert_eq!(node.list.pending_shares(), 2_048);
}

#[test]
fn rising_fees_cannot_swell_a_pool_past_its_spare_room() {
    let mut node = Node::new();
    let taken = (0..100).filter(|&name| node.send(name, paid(name.into())).is_ok()).count();
    assert_eq!((taken, node.list.pending_shares()), (6, 2_048 + 1_024));
}

#[test]
fn nobody_leaves_for_a_fee_that_was_only_checked_or_has_landed() {
    let mut node = Node::new();
    (0..4).for_each(|name| node.send(name, paid(1)).unwrap());
    node.block(1, 0, &[]);
    node.only_check(8, paid(9)).unwrap();
    node.send(9, paid(9)).unwrap();
    assert!([node.block(1, 0, &[]), node.block(1, 0, &[9]), node.block(1, 0, &[])].concat().is_empty());
}
