//! The fuzz target that runs [`muster_fuzz::xml`].
#![cfg_attr(fuzzing, no_main)]

muster_fuzz::target!(xml);
