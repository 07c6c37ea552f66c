//! The fuzz target that runs [`muster_fuzz::criteria`].
#![cfg_attr(fuzzing, no_main)]

muster_fuzz::target!(criteria);
