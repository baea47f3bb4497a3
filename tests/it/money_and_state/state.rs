//! State is never given up before it can be had again, and mistakes are named.
