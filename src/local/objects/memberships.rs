//! Memberships, from the side of a user or of a channel: the list's owner.

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{
    body, entities,
    events::announce,
    kind::{Kind, MEMBERSHIP_FIELDS},
    page,
    record::{Fields, OPTIONAL, Record, Slot, format_time},
    selection::Scope,
};
use crate::local::{
    http::Call,
    limits,
    refusal::{Refusal, Reply},
    state::Work,
};

pub(in crate::local) fn list(owner: &'static Kind, call: &Call, work: &mut Work<'_>) -> Reply {
    let other = owner.other;
    let include = call.list("include");
    let nested = include.iter().filter_map(|name| name.strip_prefix(other.wire)?.strip_prefix('.'));
    let nested: Vec<_> = nested.filter(|name| OPTIONAL.contains(name)).collect();
    let expand = include.contains(&other.wire) || !nested.is_empty();
    page::answer(call, work.db, Scope::Memberships(owner, body::path_id(call)?), |id, record| {
        let embedded =
            if expand { Slot::entity(other, call.keyset(), id).load(work.db)? } else { None };
        let mut row = record.show(|field| include.contains(&field));
        row[other.wire] = match embedded {
            Some(record) => entities::show(id, record, &nested),
            None => json!({ "id": id }),
        };
        Ok(row)
    })
}

/// Answers with a page of the whole list, not with the rows written.
pub(in crate::local) fn change(owner: &'static Kind, call: &Call, work: &mut Work<'_>) -> Reply {
    let owner_id = body::path_id(call)?;
    let sent = body::object(call)?;
    let pair = |id| if owner.is_user() { [owner_id, id] } else { [id, owner_id] };
    for entry in entries(&sent, "set", owner.other)? {
        if call.state.settings.referential_integrity {
            let id_location = format!("{}.{}.id", entry.location, owner.other.wire);
            require(owner, owner_id, ("path", "id"), call, work)?;
            require(owner.other, entry.id, ("body", &id_location), call, work)?;
        }
        set(pair(entry.id), &entry, call, work)?;
    }
    for entry in entries(&sent, "delete", owner.other)? {
        let ids @ [user, channel] = pair(entry.id);
        if Slot::membership(call.keyset(), user, channel).delete(work.db)? {
            let data = json!({ "uuid": { "id": user }, "channel": { "id": channel } });
            announce(call, work, ("delete", "membership"), &data, &ids)?;
        }
    }
    list(owner, call, work)
}

struct Entry<'a> {
    id: &'a str,
    fields: &'a Fields,
    location: String,
}

fn entries<'a>(sent: &'a Fields, name: &str, other: &Kind) -> Result<Vec<Entry<'a>>, Refusal> {
    let items = match sent.get(name) {
        None | Some(Value::Null) => return Ok(Vec::new()),
        Some(Value::Array(items)) if items.len() <= limits::BATCH_ENTRIES => items,
        Some(_) => {
            let problem = format!("Must be an array of at most {} entries.", limits::BATCH_ENTRIES);
            return Err(Refusal::invalid("body", name, problem));
        }
    };
    let entries = items.iter().enumerate().map(|(index, item)| {
        let location = format!("{name}.{index}");
        let invalid = |problem: &str| {
            Refusal::invalid("body", &format!("{location}.{}.id", other.wire), problem)
        };
        let (fields, id) = (item.as_object(), item[other.wire]["id"].as_str());
        let (fields, id) = fields.zip(id).ok_or_else(|| invalid("An id is required."))?;
        body::check_id(id).map_err(|problem| invalid(&problem))?;
        Ok(Entry { id, fields, location })
    });
    entries.collect()
}

fn require(
    kind: &Kind,
    id: &str,
    (part, location): (&str, &str),
    call: &Call,
    work: &Work<'_>,
) -> Result<(), Refusal> {
    match Slot::entity(kind, call.keyset(), id).load(work.db)? {
        Some(_) => Ok(()),
        None => {
            Err(Refusal::invalid(part, location, format!("{} {id} does not exist.", kind.title)))
        }
    }
}

fn set(
    ids @ [user, channel]: [&str; 2],
    entry: &Entry<'_>,
    call: &Call,
    work: &mut Work<'_>,
) -> Result<(), Refusal> {
    let patch = body::patch(entry.fields, MEMBERSHIP_FIELDS, &format!("{}.", entry.location))?;
    let slot = Slot::membership(call.keyset(), user, channel);
    let stored = slot.load(work.db)?;
    let fields = slot.merge(stored.as_ref(), &patch, &entry.location)?;
    if stored.is_some_and(|stored| stored.fields == fields) {
        return Ok(());
    }
    // A digest of the content, not a version: equal memberships share a tag.
    let tag = STANDARD_NO_PAD.encode(&Sha256::digest(serde_json::to_vec(&fields)?)[..10]);
    let record = Record { fields, updated: work.clock.microsecond(), tag };
    slot.save(work.db, &record)?;
    let mut data = Value::Object(patch);
    data["uuid"] = json!({ "id": user });
    data["channel"] = json!({ "id": channel });
    // The service's events have nanoseconds that its answers cut off.
    data["updated"] = format_time(record.updated, fastrand::i128(1..1000)).into();
    data["eTag"] = record.tag.into();
    announce(call, work, ("set", "membership"), &data, &ids)
}
