//! Finds, loads and isolates foreign code.
//!
//! - [`Plugins`] finds a library by its name or path, among the bundled ones and in the user's folders.
//! - [`probe`] tries a stranger's library without loading it into this process.
//! - [`driver`] and [`logic`] make an instance of a plugin, in this process or in a supervised child.
//!   Both kinds of child are started, limited and listened to by the same code, and run [`guest`].
//! - [`activity`] tells a supervising process which plugin is being called.

pub mod activity;
mod child;
mod code;
mod description;
pub mod driver;
pub mod guest;
mod library;
pub mod logic;
pub mod probe;
mod search;

pub use code::{Code, Origin};
pub use description::Kind;
pub use driver::Driver;
pub use logic::Launch;
pub use search::{Candidate, Plugins};
