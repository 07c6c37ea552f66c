//! The promise that nothing accepted is lost, and all else that the store is for.

mod failure;
mod history;
mod promise;
mod restart;
mod waiting;
