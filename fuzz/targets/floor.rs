//! The fuzz target that runs [`muster_fuzz::floor`].
#![cfg_attr(fuzzing, no_main)]

muster_fuzz::target!(floor);
