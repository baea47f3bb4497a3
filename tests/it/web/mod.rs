//! The npm package, installed from its tarball outside the checkout, in Node and in Chromium.

mod cheat;
mod cheating;
mod everyday;
mod front;
mod gifts;
mod host;
mod lying;
mod package;
mod page;
mod stores;
