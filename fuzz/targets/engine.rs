//! The fuzz target that runs [`muster_fuzz::engine`].
#![cfg_attr(fuzzing, no_main)]

muster_fuzz::target!(engine);
