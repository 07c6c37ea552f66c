//! The history of messages and dispositions, and who may see it.

use serde_json::json;

use super::{System, bearer};

#[test]
fn history_is_whole_for_the_operator_and_only_their_own_for_a_user() {
    let mut system = System::start(
        "admin.token = 'operator'\nadmin.user_tokens = { 'sip:ann@a.example' = 'anns' }",
    );
    let [ann, ben, _cat] = ["ann", "ben", "cat"].map(|name| system.radio(name, &[]));
    let mut events = system.events("");
    ann.enter("send role=medic --confirm --group g@a.example secret");
    events.expect("message", json!({"sender": "sip:ann@a.example", "group": "sip:g@a.example"}));
    events.expect("recipient", json!({"user": "sip:ben@a.example"}));
    events.expect("disposition", json!({"disposition": "delivered"}));
    ben.enter("send cat@a.example,dan@a.example --confirm secret");
    let reports = ["cat delivered", "ben delivered", "cat delivered"];
    system.await_rows("/dispositions", &["user", "disposition"], &reports);

    let messages = system.list("/messages");
    assert_eq!(system.rows("/messages", &["sender", "origin"]), ["ben own", "ann own"]);
    assert!(!json!(messages).to_string().contains("secret"));
    let [bens, anns] = [0, 1].map(|index| messages[index]["message"].as_str().unwrap());
    let recipients =
        system.rows(&format!("/messages/{bens}/recipients"), &["user", "state", "reported"]);
    assert_eq!(recipients, [r#"cat delivered ["delivered"]"#, "dan waiting []"]);
    assert_eq!(system.rows("/dispositions?sender=sip:ben@a.example", &["user"]), ["cat"]);
    let group = "/groups/sip:g@a.example";
    assert_eq!(system.get(group)["message"], anns);
    let members = system.rows(&format!("{group}/members"), &["user", "state"]);
    assert_eq!(members, ["ann initiator", "ben delivered", "cat delivered"]);
    assert_eq!(system.rows(&format!("{group}/never-asked"), &["user"]), ["dan"]);
    assert_eq!(system.list("/history/groups?kind=message").len(), 2);
    assert_eq!(system.list("/history/groups?kind=call").len(), 0);

    system.headers = bearer("anns");
    assert_eq!(system.rows("/messages", &["message"]), [anns]);
    assert_eq!(system.get(&format!("/messages/{anns}")), messages[1]);
    assert_eq!(system.rows("/dispositions", &["message"]), [anns, anns]);
    assert_eq!(system.rows(&format!("/dispositions?message={anns}"), &["user"]), ["ben", "cat"]);
    for (target, status) in [
        (format!("/messages/{bens}"), 404),
        (format!("/messages/{bens}/recipients"), 404),
        (format!("/dispositions?message={bens}"), 404),
        ("/dispositions?sender=sip:ben@a.example".into(), 403),
        ("/events".into(), 403),
        ("/users".into(), 403),
        (format!("{group}/members"), 403),
    ] {
        system.raw("GET", &target, &system.headers, "").problem(status);
    }
}
