//! Setting a network up as the manual says.
