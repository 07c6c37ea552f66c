//! The fuzz target that runs [`muster_fuzz::msrp`].
#![cfg_attr(fuzzing, no_main)]

muster_fuzz::target!(msrp);
