//! The clients of real rollups.
