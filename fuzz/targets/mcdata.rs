//! The fuzz target that runs [`muster_fuzz::mcdata`].
#![cfg_attr(fuzzing, no_main)]

muster_fuzz::target!(mcdata);
