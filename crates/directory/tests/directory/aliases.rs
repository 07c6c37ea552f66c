//! Functional aliases.

use muster_bodies::Service::{self, Mcdata, Mcptt};
use muster_directory::{
    AliasError,
    AliasOutcome::{self, Activated, Refused, TakeOverPossible},
    AliasRule, ConfigError, Right, Rights, UserProfile,
};

use crate::lab::{Lab, NOBODY, alias, id, name, profile};

/// `driver` has two seats and can be taken over, `chief` has one and cannot. Only Cy may take over.
fn depot() -> Lab {
    let mut lab = Lab::new();
    for (name, seats, take_over) in [("driver", 2, true), ("chief", 1, false)] {
        let rule = AliasRule { id: alias(name), max_holders: Some(seats), take_over };
        lab.directory.add_alias(rule).unwrap();
    }
    for name in ["ann", "ben", "di"] {
        lab.join(name, "");
    }
    let rights = Rights::default().with(Right::TakeOverAlias);
    lab.directory.add_user(UserProfile { rights, ..profile("cy", "") }).unwrap();
    lab.bind("cy", "radio", 600);
    lab
}

fn ask(lab: &mut Lab, user: &str, service: Service, name: &str, take_over: bool) -> AliasOutcome {
    lab.directory.set_aliases(lab.now, &id(user), service, &[alias(name)], take_over).unwrap()[0].1
}

fn holders(lab: &Lab, of: &str) -> Vec<String> {
    lab.directory.holders(Mcptt, &alias(of)).map(name).collect()
}

#[test]
fn the_wanted_set_replaces_the_active_one() {
    let mut lab = depot();
    lab.watch("alias=sip:guard*");
    lab.activate("ann", &["guard.1", "cook", "cook"]);
    assert_eq!(lab.events(), ["ann MCPTT aliases", "+ann functional alias changed"]);
    lab.activate("ann", &["cook", "guard.1"]);
    assert_eq!(lab.events(), NOBODY);
    lab.activate("ann", &["guard.2", "cook"]);
    assert_eq!(lab.events(), ["ann MCPTT aliases"]);
    let active = Vec::from_iter(lab.directory.user(&id("ann")).unwrap().aliases(Mcptt).cloned());
    assert_eq!(active, [alias("cook"), alias("guard.2")]);
    lab.activate("ann", &[]);
    assert_eq!(lab.events(), ["ann MCPTT aliases", "-ann functional alias changed"]);
    assert_eq!(holders(&lab, "cook"), NOBODY);
}

#[test]
fn an_alias_without_a_rule_has_no_limit() {
    let mut lab = depot();
    for user in ["ann", "ben", "di", "cy"] {
        assert_eq!(ask(&mut lab, user, Mcptt, "guard", false), Activated);
    }
    assert_eq!(holders(&lab, "guard"), ["ann", "ben", "di", "cy"]);
}

#[test]
fn the_holder_limit_is_per_service_and_ignores_case() {
    let mut lab = depot();
    assert_eq!(ask(&mut lab, "ann", Mcptt, "chief", false), Activated);
    assert_eq!(ask(&mut lab, "ann", Mcptt, "chief", false), Activated);
    assert_eq!(ask(&mut lab, "ben", Mcptt, "CHIEF", false), Refused);
    assert_eq!(ask(&mut lab, "cy", Mcptt, "chief", true), Refused);
    assert_eq!(ask(&mut lab, "ann", Mcdata, "cook", false), Activated);
    assert_eq!(ask(&mut lab, "ben", Mcdata, "chief", false), Activated);
    assert_eq!(holders(&lab, "Chief"), ["ann"]);
    lab.directory.unbind_all(lab.now, &id("ann"));
    assert_eq!(ask(&mut lab, "ben", Mcptt, "chief", false), Activated);
}

#[test]
fn take_over_displaces_the_longest_holder() {
    let mut lab = depot();
    lab.activate("ben", &["driver", "cook"]);
    lab.wait(1);
    lab.activate("ann", &["driver"]);
    lab.watch("alias=sip:driver@rail.example");
    lab.events();
    assert_eq!(ask(&mut lab, "di", Mcptt, "driver", true), Refused);
    assert_eq!(ask(&mut lab, "cy", Mcptt, "driver", false), TakeOverPossible);
    assert_eq!(lab.events(), NOBODY);
    assert_eq!(ask(&mut lab, "cy", Mcptt, "driver", true), Activated);
    let (lost, won) = ("-ben functional alias changed", "+cy functional alias changed");
    assert_eq!(lab.events(), ["ben MCPTT aliases", lost, "cy MCPTT aliases", won]);
    assert_eq!(holders(&lab, "driver"), ["ann", "cy"]);
    assert_eq!(holders(&lab, "cook"), ["ben"]);
}

#[test]
fn a_refused_set_changes_nothing() {
    let mut lab = depot();
    lab.directory.add_user(profile("ed", "")).unwrap();
    lab.activate("ann", &["cook"]);
    let mut error = |user, wanted: &[_]| {
        lab.directory.set_aliases(lab.now, &id(user), Mcptt, wanted, false).unwrap_err()
    };
    let foreign = "sip:chief@police.example".parse().unwrap();
    let wanted = [alias("guard"), foreign];
    assert_eq!(error("ann", &wanted), AliasError::NotAllowed(wanted[1].clone()));
    let many: Vec<_> = (0..17).map(|n| alias(&n.to_string())).collect();
    assert_eq!(error("ann", &many), AliasError::TooMany(16));
    assert_eq!(error("ed", &wanted[..1]), AliasError::NotBound);
    assert_eq!(holders(&lab, "cook"), ["ann"]);
    assert_eq!(holders(&lab, "guard"), NOBODY);
}

#[test]
fn an_alias_has_one_rule() {
    let rule = AliasRule { id: alias("Chief"), max_holders: None, take_over: true };
    assert_eq!(depot().directory.add_alias(rule), Err(ConfigError::DuplicateAlias(alias("Chief"))));
}
