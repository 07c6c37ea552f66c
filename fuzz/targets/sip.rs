//! The fuzz target that runs [`muster_fuzz::sip`].
#![cfg_attr(fuzzing, no_main)]

muster_fuzz::target!(sip);
