//! Users, bindings, locations and criteria for Muster.
//!
//! A [`Directory`] knows who the users of one system are, where they are and how to reach them. It
//! answers [`Criteria`] once, or keeps answering them with an [`Event`] for each change. Indexes
//! lead from a query to its users and from a changed user to the queries that care.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod criteria;
mod directory;
mod event;
mod geometry;
mod index;
mod pattern;
mod rights;
mod settings;
mod table;
mod user;

pub use criteria::{
    Criteria, CriteriaError, CriteriaLimits, Fault, MAX_ALTERNATIVES, MAX_CRITERIA_LENGTH,
    MAX_LABEL_DEPTH, MAX_LABEL_TERMS, MAX_TERMS, TermVerdict,
};
pub use directory::{
    AliasError, AliasOutcome, AliasRule, BindError, Bound, Directory, Location, LocationError,
    MAX_CELL_LENGTH, Matcher, Query, TooManyWatches, UnknownUser, UserError, WatchId,
};
pub use event::{Cause, Event};
pub use geometry::{MAX_POLYGON_POINTS, MAX_RADIUS, Outline, Place, PlaceError};
pub use pattern::{AliasPattern, PatternError};
pub use rights::{Right, Rights, UnknownRight};
pub use settings::{ConfigError, MAX_LOCATION_AGE, Settings};
pub use user::{Authorisation, Binding, User, UserProfile};
