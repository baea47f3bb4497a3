//! A mempool drains, and a better fee gets in.
