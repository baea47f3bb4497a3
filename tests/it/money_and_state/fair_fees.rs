//! Order is fair, and fees are collected.
