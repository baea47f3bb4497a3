//! Joining from a snapshot, and restarting.
