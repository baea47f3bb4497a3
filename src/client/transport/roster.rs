//! Who a client's servers are, and how each has done. Those that the user gave stay, and peers come and go.

use std::time::Duration;

use super::rpc::Rpc;
use crate::client::platform::tasks::Instant;

/// How many servers a user may give, and how many peers have a seat.
pub(crate) const MAX_SERVERS: usize = 16;
/// How many peers are remembered as liars, so that to connect again clears nobody.
const MAX_LIARS: usize = 256;
/// A server that fails is left alone for a time that doubles between these.
const FIRST_REST: Duration = Duration::from_millis(250);
const LONGEST_REST: Duration = Duration::from_secs(16);
/// How long a server that another has overtaken is asked after the others.
const SLOW_FOR: Duration = Duration::from_secs(30);
const DROPPED_FOR: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Seat {
    Given,
    Peer,
    /// A liar that has left.
    Vacated,
}

pub(super) struct Server {
    pub(super) rpc: Rpc,
    pub(super) seat: Seat,
    failures: u32,
    resting_until: Option<Instant>,
    slow_until: Option<Instant>,
    dropped_until: Option<Instant>,
}

fn is_before(until: Option<Instant>) -> bool {
    until.is_some_and(|until| Instant::now() < until)
}

impl Server {
    pub(super) fn new(rpc: Rpc, seat: Seat) -> Self {
        Self { rpc, seat, failures: 0, resting_until: None, slow_until: None, dropped_until: None }
    }

    pub(super) fn is_resting(&self) -> bool {
        is_before(self.resting_until)
    }

    pub(super) fn is_slow(&self) -> bool {
        is_before(self.slow_until)
    }

    pub(super) fn is_dropped(&self) -> bool {
        is_before(self.dropped_until)
    }

    pub(super) fn answered(&mut self) {
        self.failures = 0;
    }

    pub(super) fn was_overtaken(&mut self) {
        self.slow_until = Some(Instant::now() + SLOW_FOR);
    }

    pub(super) fn lied(&mut self) {
        self.dropped_until = Some(Instant::now() + DROPPED_FOR);
    }

    pub(super) fn failed(&mut self) {
        if !self.is_resting() {
            let rest = LONGEST_REST.min(FIRST_REST * (1 << self.failures.min(10)));
            (self.resting_until, self.failures) = (Some(Instant::now() + rest), self.failures + 1);
        }
    }
}

/// In order of preference.
pub(super) struct Roster(pub(super) Vec<Server>);

impl Roster {
    pub(super) fn present(&self) -> impl Iterator<Item = &Server> {
        self.0.iter().filter(|server| server.seat != Seat::Vacated)
    }

    pub(super) fn named(&mut self, name: &str) -> impl Iterator<Item = &mut Server> {
        self.0.iter_mut().filter(move |server| server.rpc.name() == name)
    }

    /// Seats the first of `peers`, in place of those that were seated. A liar gets only a seat that no other wants.
    pub(super) fn seat(&mut self, peers: &[Rpc]) {
        let (given, mut former): (Vec<_>, Vec<_>) = self.0.drain(..).partition(|server| server.seat == Seat::Given);
        let mut seated = Vec::new();
        for rpc in peers {
            seated.push(match former.iter().position(|server| server.rpc.name() == rpc.name()) {
                Some(at) => Server { rpc: rpc.clone(), seat: Seat::Peer, ..former.remove(at) },
                None => Server::new(rpc.clone(), Seat::Peer),
            });
        }
        seated.sort_by_key(Server::is_dropped);
        let unseated = seated.split_off(seated.len().min(MAX_SERVERS));
        let liars = unseated.into_iter().chain(former).filter(Server::is_dropped).take(MAX_LIARS);
        self.0 = given;
        self.0.extend(seated);
        self.0.extend(liars.map(|liar| Server { seat: Seat::Vacated, ..liar }));
    }
}
