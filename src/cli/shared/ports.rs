//! Finding ports for processes on this machine.

use std::net::TcpListener;

/// The free ports above `base`, wrapping round at the top.
pub(in crate::cli) fn free_ports(base: u16) -> impl Iterator<Item = u16> {
    (base..u16::MAX).skip(1).chain(20_000..base).filter(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
}
