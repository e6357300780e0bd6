//! Replays object requests recorded against the real service, and compares the answers.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    env, fs,
    path::Path,
};

use serde_json::{Map, Value, json};

use crate::support::{Api, items, send, start, text};

/// A user or channel as `[list, id]`, or a membership as `["memberships", user, channel]`.
type Key = Vec<String>;

/// What a scenario presupposes: whatever its answers show that it has not itself written.
#[derive(Default)]
struct Seed {
    objects: BTreeMap<Key, Map<String, Value>>,
    written: BTreeMap<Key, BTreeSet<String>>,
    deleted: BTreeSet<Key>,
}

impl Seed {
    fn of(exchanges: &[Value]) -> Self {
        let mut seed = Self::default();
        for exchange in exchanges.iter().filter(|exchange| exchange["response"]["status"] == 200) {
            let (request, data) = (&exchange["request"], &exchange["response"]["body"]["data"]);
            let path: Vec<_> = text(&request["path"]).split('/').skip(4).collect();
            match (text(&request["method"]), &path[..]) {
                ("DELETE", &[list, id]) => drop(seed.deleted.insert(key(&[list, id]))),
                (_, &[list, id]) => {
                    seed.write(key(&[list, id]), &request["body"]);
                    seed.see(key(&[list, id]), data);
                }
                (_, &[list]) => {
                    for row in items(data) {
                        seed.see(key(&[list, text(&row["id"])]), row);
                    }
                }
                (_, &[_, owner, others]) => seed.memberships(owner, others, &request["body"], data),
                _ => panic!("unknown route {path:?}"),
            }
        }
        seed
    }

    fn memberships(&mut self, owner: &str, others: &str, body: &Value, data: &Value) {
        let side = others.trim_end_matches('s');
        let membership = |row: &Value| match (side, text(&row[side]["id"])) {
            ("uuid", user) => key(&["memberships", user, owner]),
            (_, channel) => key(&["memberships", owner, channel]),
        };
        for entry in items(&body["set"]) {
            self.write(membership(entry), entry);
        }
        self.deleted.extend(items(&body["delete"]).map(membership));
        for row in items(data) {
            self.see(membership(row), row);
            if row[side].get("eTag").is_some() {
                self.see(key(&[others, text(&row[side]["id"])]), &row[side]);
            }
        }
    }

    fn write(&mut self, key: Key, body: &Value) {
        if let Some(fields) = body.as_object() {
            self.written.entry(key).or_default().extend(fields.keys().cloned());
        }
    }

    fn see(&mut self, key: Key, shown: &Value) {
        let written = self.written.get(&key);
        let mut fields = shown.as_object().unwrap().clone();
        fields.retain(|name, value| {
            let structural = ["id", "uuid", "channel", "updated", "eTag"].contains(&&**name);
            !(structural || value.is_null() || written.is_some_and(|names| names.contains(name)))
        });
        if !self.deleted.contains(&key) && (written.is_none() || !fields.is_empty()) {
            self.objects.entry(key).or_default().extend(fields);
        }
    }

    async fn plant(self, api: &Api) {
        // In reverse, so that the order of an answer owes nothing to the order of writing.
        for (key, mut fields) in self.objects.into_iter().rev() {
            if let [_, user, channel] = &key[..] {
                fields.insert("uuid".into(), json!({ "id": user }));
                api.write(&format!("/channels/{channel}/uuids"), json!({ "set": [fields] })).await;
            } else {
                api.write(&format!("/{}", key.join("/")), fields.into()).await;
            }
        }
    }
}

fn key(parts: &[&str]) -> Key {
    parts.iter().map(|part| (*part).to_owned()).collect()
}

/// Blanks clocks and tags, but keeps the fact that they are there.
fn masked(value: &Value) -> Value {
    match value {
        Value::Array(items) => items.iter().map(masked).collect(),
        Value::Object(fields) => fields
            .iter()
            .map(|(name, value)| match &**name {
                "updated" | "eTag" => (name.clone(), value.is_string().into()),
                _ => (name.clone(), masked(value)),
            })
            .collect(),
        other => other.clone(),
    }
}

/// Gives what could not be compared, and why.
async fn replay(source: &str, exchanges: &[Value]) -> Vec<String> {
    let (_server, api) = start().await;
    Seed::of(exchanges).plant(&api).await;
    let mut our_tags = HashMap::<String, String>::new();
    let mut gaps = Vec::new();
    for exchange in exchanges {
        let (sent, recorded) = (&exchange["request"], &exchange["response"]);
        let query = items(&sent["query"]);
        let api = query.fold(api.clone(), |api, pair| api.with(text(&pair[0]), text(&pair[1])));
        let path = text(&sent["path"]).replacen("/demo/", "/k/", 1);
        let mut request = api.request(text(&sent["method"]).parse().unwrap(), &path);
        for (name, value) in sent["headers"].as_object().into_iter().flatten() {
            let value = if name == "if-match" { &our_tags[text(value)] } else { text(value) };
            request = request.header(name, value);
        }
        if !sent["body"].is_null() {
            request = request.body(sent["body"].to_string());
        }
        let (status, body) = send(request).await;

        let mut expected = recorded["body"].clone();
        if let Some(tag) = expected["data"]["eTag"].as_str() {
            our_tags.insert(tag.to_owned(), text(&body["data"]["eTag"]).to_owned());
        }
        let shown = items(&expected["data"]).count() as u64;
        if let Some(total) = expected["totalCount"].as_u64().filter(|total| *total > shown) {
            gaps.push(format!(
                "{source}: totalCount, as only {shown} of {total} rows were recorded"
            ));
            expected["totalCount"] = body["totalCount"].as_u64().unwrap().into();
        }
        assert_eq!(
            (&json!(status), masked(&body)),
            (&recorded["status"], masked(&expected)),
            "{source}: {sent}"
        );
    }
    gaps
}

#[tokio::test]
#[ignore = "needs PUBNUB_RECORDED_DIR, a folder with objects.json"]
async fn recorded_object_requests_get_the_recorded_answers() {
    let folder = env::var("PUBNUB_RECORDED_DIR").expect("PUBNUB_RECORDED_DIR is not set");
    let file = fs::read(Path::new(&folder).join("objects.json")).unwrap();
    let scenarios: Vec<Value> = serde_json::from_slice(&file).unwrap();
    let mut answers = 0;
    for scenario in &scenarios {
        let exchanges = scenario["exchanges"].as_array().unwrap();
        for gap in replay(text(&scenario["source"]), exchanges).await {
            println!("cannot be rebuilt: {gap}");
        }
        answers += exchanges.len();
    }
    println!("compared {answers} answers in {} scenarios", scenarios.len());
    assert!(answers > 0);
}
