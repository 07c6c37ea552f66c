//! Call flows through whole systems, on the fake clock. One module for each procedure.
#![cfg(test)]

mod main_job;
mod steps;
