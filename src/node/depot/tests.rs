use super::*;

const ROOMY: usize = 1 << 14;

fn transaction(filler: u8) -> (Reference, Bytes) {
    let bytes = Bytes::from(vec![filler; Reference::SHORTEST]);
    (Reference::of(&bytes).unwrap(), bytes)
}

fn admitted(depot: &Arc<Depot>, filler: u8, is_posted_here: bool) -> Reference {
    let (reference, bytes) = transaction(filler);
    let _delivery = depot.receive(reference, bytes, is_posted_here);
    depot.admit(&reference);
    reference
}

#[test]
fn only_what_the_mempool_keeps_asking_about_takes_lasting_room() {
    let depot = Arc::new(Depot::default());
    let (refused, bytes) = transaction(0);
    drop(depot.receive(refused, bytes, true));
    let [staying, forgotten, landing, evicted] = [1, 2, 3, 4].map(|filler| admitted(&depot, filler, false));
    depot.next_block(1, &[landing], true, 0, Instant::now());
    depot.admit(&staying);
    depot.evict(&evicted);
    assert_eq!(depot.admitted_after(0, 9), [(1, staying), (2, forgotten)]);
    depot.next_block(2, &[], true, 0, Instant::now());
    assert_eq!(depot.admitted_after(0, 9), [(1, staying)]);
    assert_eq!(depot.waiting_bytes(), staying.length());
}

#[test]
fn what_was_posted_here_is_stranded_once_and_only_by_blocks_that_had_room() {
    let depot = Arc::new(Depot::default());
    let both = [admitted(&depot, 1, true), admitted(&depot, 2, false)];
    let (later, mut stranded) = (Instant::now() + STRANDED_AFTER, Vec::new());
    for height in 1..=40 {
        depot.next_block(height, &[], true, if height <= 20 { 0 } else { ROOMY }, later);
        both.iter().for_each(|reference| depot.admit(reference));
        stranded.extend(depot.take_stranded().into_iter().map(|bytes| (height, bytes)));
    }
    assert_eq!(stranded, [(20 + STRANDED_BLOCKS, transaction(1).1)]);
}

#[test]
fn a_vote_takes_what_comes_in_time_and_a_refused_proposal_leaves_nothing() {
    let (depot, (first, bytes), (second, _)) = (Depot::default(), transaction(1), transaction(2));
    let for_ever = |_| Duration::from_secs(3600);
    assert_eq!(depot.gather(1, &[first], for_ever), Err(1), "with no link, there is nothing to wait for");
    depot.set_linkage(Linkage { connected: 1, only_listens: false });
    let mut wanted = depot.wanted();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            futures::executor::block_on(wanted.wait_for(|wanted| *wanted == [first])).map(drop).unwrap();
            depot.supply(&first, &bytes);
        });
        assert_eq!(depot.gather(1, &[first], for_ever), Ok(Whole::from([(first, bytes.clone())])));
    });
    assert_eq!(depot.gather(1, &[first, second], |_| Duration::ZERO), Err(1));
    assert_eq!(depot.gather(1, &[second], |_| Duration::ZERO), Err(1));
    assert_eq!(depot.bytes(&first), None);
}

#[test]
fn the_part_that_is_here_of_an_unfinished_block_is_held_for_a_while() {
    let depot = Arc::new(Depot::default());
    let (here, late) = (admitted(&depot, 1, false), transaction(2));
    depot.next_block(1, &[here, late.0], false, 0, Instant::now());
    depot.supply(&late.0, &late.1);
    let held = [2, 3, 4].map(|height| {
        depot.next_block(height, &[], true, 0, Instant::now());
        depot.whole(&[here, late.0]).is_ok()
    });
    assert_eq!(held, [true, true, false]);
}
