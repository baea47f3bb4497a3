//! People pay what they typed, once.
