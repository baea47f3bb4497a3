//! Setting a network up as the manual says.

mod anchor;
mod confined;
mod files;
mod hosts;
mod manual;
mod peers;
