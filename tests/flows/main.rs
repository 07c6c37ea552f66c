//! Call flows through whole systems, on the fake clock. One module for each procedure.
#![cfg(test)]

mod addressing;
mod application_server;
mod call;
mod captures;
mod cluster;
mod foreign_systems;
mod limits;
mod literal;
mod living;
mod main_job;
mod memory;
mod peers;
mod publishing;
mod refusals;
mod registration;
mod reload;
mod robustness;
mod secure_routes;
mod short_data;
mod steps;
mod trust;
