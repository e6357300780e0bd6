//! The filter language.

use serde_json::{Value, json};

use crate::support::{Api, blamed, pluck, start};

async fn seed(api: &Api) {
    let users = json!({
        "a": { "name": "it's", "status": "on", "custom": { "n": 1, "ok": true, "last-seen": "x" } },
        "b": { "name": "a*b\\c", "custom": { "n": 2.5, "ok": false, "größe": "L" } },
        "c": { "name": "a\"\n😀%_\u{0}z", "status": "off" },
    });
    for (id, user) in users.as_object().unwrap() {
        api.write(&format!("/uuids/{id}"), user.clone()).await;
    }
}

async fn found(api: &Api, path: &str, filter: &str, id: &str) -> String {
    let ids = pluck(&api.with("filter", filter).read(path).await["data"], id);
    ids.as_array().unwrap().iter().filter_map(Value::as_str).collect()
}

#[tokio::test]
async fn filters_find_exactly_their_rows() {
    let (_server, api) = start().await;
    seed(&api).await;
    let second = api.read("/uuids/b").await["data"]["updated"].clone();
    for (filter, expected) in [
        ("id=='a'", "a"),
        ("id == 'A'", ""),
        (" id != \"a\" ", "bc"),
        ("id > 'a' && id <= 'b'", "b"),
        ("id == 'a' || id == 'b' && id == 'c'", "a"),
        ("(id == 'a' || id == 'b') && !(id == 'a')", "b"),
        ("!id == 'a' && id < 'c'", "b"),
        (r"name == 'it\'s'", "a"),
        (r#"name == "a\"\n\ud83d\ude00%_\u0000z""#, "c"),
        (r"name == 'x\' OR 1=1 --'", ""),
        ("name LIKE 'a*'", "bc"),
        ("name like '*t*s'", "a"),
        ("name LIKE 'it'", ""),
        ("name LIKE 't*'", ""),
        ("!(name LIKE 'a*')", "a"),
        ("status LIKE '*'", "ac"),
        (r#"name LIKE 'a"\n😀%_\u0000z*' && !(name LIKE 'a"\n😀%_\u0000y*')"#, "c"),
        ("name LIKE 'it*t*'", ""),
        ("name LIKE '*%_*z'", "c"),
        (r"name LIKE 'a\\**'", "b"),
        (r"name LIKE '*\\\\c'", "b"),
        ("status == null", "b"),
        ("status != 'on'", "c"),
        ("custom.n >= 1", "ab"),
        ("custom.n > +15e-1", "b"),
        ("custom.n == 1.0", "a"),
        ("custom.n != 1", "b"),
        ("custom.n == null", "c"),
        ("custom.ok != null", "ab"),
        ("custom.ok == false", "b"),
        ("custom.größe == 'L'", "b"),
        ("['custom'][\"last-seen\"] LIKE 'x'", "a"),
        (&format!("updated >= {second}"), "bc"),
        ("updated > '2020-01-01T00:00:00.5'", "abc"),
    ] {
        assert_eq!(found(&api, "/uuids", filter, "/id").await, expected, "{filter}");
    }
}

#[tokio::test]
async fn membership_filters_reach_both_the_row_and_its_other_side() {
    let (_server, api) = start().await;
    seed(&api).await;
    api.add_members("room", &["a", "b", "z"]).await;
    let pending =
        json!({ "set": [{ "uuid": { "id": "c" }, "status": "on", "custom": { "n": 9 } }] });
    api.write("/channels/room/uuids", pending).await;
    for (filter, expected) in [
        ("status == 'on'", "c"),
        ("uuid.status == 'on'", "a"),
        ("custom.n > 0", "c"),
        ("uuid.custom.n > 0", "ab"),
        ("uuid.id == 'z'", "z"),
        ("uuid.name == null", "z"),
    ] {
        assert_eq!(
            found(&api, "/channels/room/uuids", filter, "/uuid/id").await,
            expected,
            "{filter}"
        );
    }
    let counted =
        api.with("filter", "uuid.custom.n > 0").read("/channels/room/uuids?count=1&limit=1").await;
    assert_eq!(counted["totalCount"], 2);
}

#[tokio::test]
async fn bad_filters_are_refused() {
    let (_server, api) = start().await;
    seed(&api).await;
    for filter in [
        "id",
        "id = 'a'",
        "id == 'a",
        "id == 'a' &&",
        "id == 'a' 'b'",
        "(id == 'a'",
        "id == name",
        "id == 'it''s'",
        r"id == '\q'",
        r"id == '\ud83d'",
        "id == 1",
        "id < null",
        "channel.id == 'a'",
        "custom.last-seen == 'x'",
        "custom.a.b == 1",
        "custom.n == '1'",
        "custom.n LIKE 1",
        "custom.n > 1e999",
        "updated > 'noon'",
    ] {
        assert_eq!(
            blamed(api.with("filter", filter).try_read("/uuids").await),
            "filter",
            "{filter}"
        );
    }
}

#[tokio::test]
async fn filters_may_be_long_or_deep_only_up_to_the_limits() {
    let (_server, api) = start().await;
    seed(&api).await;
    let wide = |terms| vec!["id=='a'"; terms].join("||");
    let deep = |levels| format!("{}id=='a'{}", "(id>''&&".repeat(levels), ")".repeat(levels));
    let long = |bytes: usize| format!("id=='a'||id=='{}'", "x".repeat(bytes - 15));
    let batch: Vec<_> = (0..100).map(|n| format!("id == '{n:092}'")).collect();
    for filter in [wide(500), deep(32), long(24 * 1024), batch.join(" || ") + " || id == 'a'"] {
        assert_eq!(found(&api, "/uuids", &filter, "/id").await, "a");
    }
    for filter in [wide(501), deep(33), long(24 * 1024 + 1), "(".repeat(10_000), "!".repeat(10_000)]
    {
        assert_eq!(blamed(api.with("filter", &filter).try_read("/uuids").await), "filter");
    }
}
