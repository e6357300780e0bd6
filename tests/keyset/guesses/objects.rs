//! Guesses about App Context.

use serde_json::{Value, json};

use crate::{
    support::{Findings, Outcome, skip},
    wire::{Query, Wire, encode, pluck, send},
};

const LIST: &str = "GET /v2/objects/{sub}/channels/{room}-list/uuids";
const CHANGE_LIST: &str = "PATCH /v2/objects/{sub}/channels/{room}-list/uuids";

fn user(method: &str, role: &str) -> String {
    format!("{method} /v2/objects/{{sub}}/uuids/{{room}}-{role}")
}

fn entry(wire: &Wire, role: &str) -> Value {
    json!({ "uuid": { "id": wire.id(role) } })
}

/// The last letter of each listed member's id, or the status of a refusal.
async fn listed(wire: &Wire, query: Query<'_>) -> Outcome<Value> {
    let (status, page) = wire.call(LIST, query, Value::Null).await?;
    let rows = page["data"].as_array().into_iter().flatten();
    let letters: String =
        rows.filter_map(|row| row["uuid"]["id"].as_str()?.chars().last()).collect();
    Ok(if status == 200 { letters.into() } else { status.into() })
}

/// It makes the list that the other probes use.
pub(super) async fn paging(wire: &Wire, findings: &mut Findings) -> Outcome {
    wire.write("PATCH /v2/objects/{sub}/channels/{room}-list", &[], json!({ "name": "List" }))
        .await?;
    for (role, name) in [("a", "Ann"), ("b", "b\\'/"), ("c", "Cy")] {
        wire.write(&user("PATCH", role), &[], json!({ "name": name })).await?;
    }
    let mut set = ["a", "b", "c"].map(|role| entry(wire, role));
    (set[1]["status"], set[2]["status"], set[2]["custom"]) =
        ("on".into(), "on".into(), json!({ "n": 1 }));
    wire.write(CHANGE_LIST, &[], json!({ "set": set })).await?;
    findings.guess("A read shows the write before it", json!("abc"), listed(wire, &[]).await?);

    let mut refusals = Vec::new();
    for bad in [("limit", "101"), ("limit", "-1"), ("start", "!")] {
        refusals.push(wire.status(LIST, &[bad]).await?);
    }
    findings.guess(
        "A limit of 101 or -1; a malformed cursor",
        json!([400, 400, 400]),
        json!(refusals),
    );
    let next = wire.read(LIST, &[("limit", "2")]).await?["next"].take();
    findings.guess("A cursor is an offset in base64", json!("Mg"), next);
    for (subject, query) in [("limit=0", ("limit", "0")), ("A page past the end", ("start", "Mw"))]
    {
        let page = wire.read(LIST, &[query]).await?;
        findings.guess(
            subject,
            json!([[], null, null]),
            json!([page["data"], page["next"], page["prev"]]),
        );
    }
    findings.guess(
        "A page before a cursor",
        json!("b"),
        listed(wire, &[("end", "Mg"), ("limit", "1")]).await?,
    );
    let orders = [
        listed(wire, &[("sort", "status")]).await?,
        listed(wire, &[("sort", "status:desc")]).await?,
    ];
    findings.guess("Where nulls and ties sort", json!(["bca", "abc"]), json!(orders));
    for include in ["uuid.status", "uuid.type"] {
        let name =
            wire.read(LIST, &[("include", include)]).await?["data"][0]["uuid"]["name"].take();
        findings.guess(&format!("{include} alone expands the user"), json!("Ann"), name);
    }
    Ok(())
}

pub(super) async fn filters(wire: &Wire, findings: &mut Findings) -> Outcome {
    for (filter, guess) in [
        ("uuid.name == 'ann'", json!("")),
        ("uuid.name LIKE 'a*'", json!("")),
        ("uuid.name < 'Cy'", json!("ab")),
        ("uuid.name < '-c'", json!("ab")),
        ("uuid.name < 'Á'", json!("abc")),
        ("status != 'off'", json!("bc")),
        ("!(status == 'off')", json!("bc")),
        ("status == null", json!("a")),
        ("nonsense == 1", json!(400)),
        ("custom.n == 'one'", json!(400)),
        ("!custom.n == 2", json!("c")),
        (r"uuid.name == '\u0062\\\'\/'", json!("b")),
        (r"uuid.name LIKE 'b\\\\*'", json!("b")),
    ] {
        findings.guess(
            &format!("The filter {filter}"),
            guess,
            listed(wire, &[("filter", filter)]).await?,
        );
    }
    Ok(())
}

pub(super) async fn writes(wire: &Wire, findings: &mut Findings) -> Outcome {
    for (field, value) in
        [("email", json!("")), ("custom", json!({})), ("custom", json!({ "k": null }))]
    {
        let (_, answer) = wire
            .call(&user("PATCH", "d"), &[("include", "custom")], json!({ field: value }))
            .await?;
        findings.guess(
            &format!("A {field} of {value} reads back"),
            value,
            answer["data"][field].clone(),
        );
    }
    let mut statuses = Vec::new();
    for (method, role, tag) in
        [("PATCH", "e", "stale"), ("PATCH", "d", "*"), ("DELETE", "d", "stale")]
    {
        let body = if method == "PATCH" { json!({ "name": "N" }) } else { Value::Null };
        statuses.push(
            send(wire.request(&user(method, role), &[], &body)?.header("if-match", tag)).await?.0,
        );
    }
    findings.guess(
        "If-Match on a missing object, as *, and on DELETE",
        json!([412, 412, 200]),
        json!(statuses),
    );

    let long = encode(&wire.id(&"é".repeat(91 - wire.room.len())));
    let route = |method| format!("{method} /v2/objects/{{sub}}/uuids/{long}");
    let (status, _) = wire.call(&route("PATCH"), &[], json!({ "name": "N" })).await?;
    wire.status(&route("DELETE"), &[]).await?;
    findings.guess("An id of 92 characters and more bytes", json!(200), json!(status));

    wire.write(&user("PATCH", "d"), &[], json!({ "name": "D" })).await?;
    wire.call(CHANGE_LIST, &[], json!({ "set": [entry(wire, "d"), entry(wire, "no,comma")] }))
        .await?;
    findings.guess(
        "A batch with a bad entry writes nothing",
        json!("abc"),
        listed(wire, &[]).await?,
    );
    wire.call(CHANGE_LIST, &[], json!({ "set": [entry(wire, "d")], "delete": [entry(wire, "d")] }))
        .await?;
    findings.guess("A batch sets and then deletes", json!("abc"), listed(wire, &[]).await?);
    let twice =
        ["first", "last"].map(|kind| json!({ "uuid": { "id": wire.id("a") }, "type": kind }));
    let (_, page) = wire.call(CHANGE_LIST, &[("include", "type")], json!({ "set": twice })).await?;
    findings.guess(
        "A batch that sets one row twice",
        json!("last"),
        page["data"][0]["type"].clone(),
    );
    Ok(())
}

pub(super) async fn events(wire: &Wire, findings: &mut Findings) -> Outcome {
    let cursor = wire.handshake().await?;
    let mut change = entry(wire, "c");
    (change["status"], change["type"]) = ("on".into(), "host".into());
    wire.write(CHANGE_LIST, &[], json!({ "set": [change], "delete": [entry(wire, "d")] })).await?;
    let page = wire.read(LIST, &[("include", "custom")]).await?;
    findings.guess(
        "A membership keeps what a write leaves out",
        json!({ "n": 1 }),
        page["data"][2]["custom"].clone(),
    );

    let copies = Value::from(
        wire.events("{room}-list,{room}-c", &[], cursor, |events| events.len() >= 2).await?,
    );
    findings.guess(
        "Deleting what does not exist sends no event",
        json!(["set", "set"]),
        pluck(&copies, "/d/event"),
    );
    let data = &copies[0]["d"]["data"];
    findings.guess(
        "An event has the write's keys, changed or not",
        json!(["on", "host", null]),
        json!([data["status"], data["type"], data["custom"]]),
    );
    findings.guess(
        "Its copies share a timetoken",
        json!(false),
        json!(copies[0]["p"] == copies[1]["p"]),
    );
    let updated: jiff::Timestamp = data["updated"].as_str().ok_or("no event came")?.parse()?;
    let published: i64 = copies[0]["p"]["t"].as_str().ok_or("no timetoken")?.parse()?;
    let lag = published / 10 - updated.as_microsecond();
    findings.guess(
        &format!("It follows its write within 2 s ({lag} µs)"),
        json!(true),
        json!((0..2_000_000).contains(&lag)),
    );
    Ok(())
}

pub(super) async fn integrity(wire: &Wire, findings: &mut Findings) -> Outcome {
    let (status, _) =
        wire.call(CHANGE_LIST, &[], json!({ "set": [entry(wire, "missing")] })).await?;
    if status == 200 {
        let many = (0..100).map(|index| entry(wire, &format!("m{index}"))).collect::<Vec<_>>();
        let (status, _) = wire.call(CHANGE_LIST, &[], json!({ "set": many })).await?;
        findings.guess("A batch takes 100 entries", json!(200), json!(status));
        skip("What referential integrity refuses and announces", "that switch on");
        return Ok(());
    }
    skip("A batch takes 100 entries", "referential integrity off");
    findings.guess("A membership of a missing user", json!(400), json!(status));
    let cursor = wire.handshake().await?;
    wire.read(&user("DELETE", "c"), &[]).await?;
    let events = wire.events("{room}-list", &[], cursor, |events| !events.is_empty()).await?;
    let is_announced = events.iter().any(|event| event["d"]["type"] == "membership");
    findings.guess(
        "A membership that goes with its user is announced",
        json!(false),
        json!(is_announced),
    );
    Ok(())
}
