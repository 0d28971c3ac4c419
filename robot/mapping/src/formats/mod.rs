//! Map files for other tools.

mod bt;
mod ply;

pub use bt::write_bt;
pub use ply::write_ply;
