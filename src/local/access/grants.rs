//! Granting and revoking.

use rusqlite::params;
use secrecy::SecretString;
use serde::Deserialize;
use serde_json::{Value, json};

use super::token::{self, Permissions};
use crate::local::{
    http::Call,
    limits,
    refusal::{Refusal, Reply},
    state::Work,
};

#[derive(Deserialize)]
struct Grant {
    #[serde(default)]
    ttl: Value,
    permissions: Permissions,
}

pub(in crate::local) fn grant(call: &Call, _: &mut Work<'_>) -> Reply {
    let secret = secret(call)?;
    let invalid = |problem: &str| refusal("grant", ("body", "permissions"), problem);
    let Grant { ttl, permissions } =
        serde_json::from_slice(&call.body).map_err(|_| invalid("The body is not a grant."))?;
    let minutes = ttl
        .as_u64()
        .or_else(|| ttl.as_str()?.parse().ok())
        .and_then(|minutes| u32::try_from(minutes).ok());
    let minutes = minutes.filter(|minutes| (1..=43_200).contains(minutes));
    let minutes = minutes.ok_or_else(|| {
        refusal("grant", ("body", "ttl"), "Range should be 1 to 43200 minute(s).")
    })?;
    if call.body.len() > limits::GRANT_BYTES
        || permissions.patterns.entries().count() > limits::PATTERNS
    {
        return Err(invalid(&format!(
            "A grant takes {} bytes and {} patterns at most.",
            limits::GRANT_BYTES,
            limits::PATTERNS
        )));
    }
    if permissions
        .resources
        .entries()
        .chain(permissions.patterns.entries())
        .all(|(_, bits)| *bits == 0)
    {
        return Err(invalid("At least one permission is needed."));
    }
    if permissions.patterns.entries().any(|(pattern, _)| token::compile(pattern).is_none()) {
        return Err(invalid("A pattern is not a regular expression, or is too large."));
    }
    let token =
        token::issue(secret, call.keyset(), call.state.switchboard.now(), minutes, &permissions);
    Ok(answer(
        &json!({ "message": "Success", "token": token.ok_or_else(|| invalid("The meta cannot be written."))? }),
    ))
}

pub(in crate::local) fn revoke(call: &Call, work: &mut Work<'_>) -> Reply {
    let (state, invalid) = (&call.state, |problem| refusal("revoke", ("path", "token"), problem));
    let claims = state.access.read(
        secret(call)?,
        call.keyset(),
        call.segment("token").unwrap_or_default(),
        state.switchboard.now(),
    );
    let claims = claims.ok_or_else(|| invalid("Token is not valid."))?;
    if claims.expires <= state.switchboard.now() {
        return Err(invalid("Token is expired."));
    }
    work.db
        .prepare_cached("REPLACE INTO revocations VALUES (?, ?)")?
        .execute(params![claims.signature, claims.expires])?;
    let from = match state.settings.revocation_delay.as_nanos() / 100 {
        // Even if the system's clock is set back.
        0 => 0,
        ticks => state.switchboard.now().saturating_add(ticks.try_into().unwrap_or(i64::MAX)),
    };
    state.access.revoked.lock().entry(claims.signature.clone()).or_insert(from);
    state.switchboard.wake();
    Ok(answer(&json!({ "message": "Success" })))
}

fn secret(call: &Call) -> Result<&SecretString, Refusal> {
    let settings = &call.state.settings;
    match &settings.secret_key {
        Some(secret) if settings.access_manager && call.is_signed() => Ok(secret),
        _ if settings.access_manager => Err(Refusal::denied("The request must be signed", &[])),
        _ => Err(Refusal::denied(
            "Access Manager is off: start the local server with access_manager",
            &[],
        )),
    }
}

fn answer(data: &Value) -> String {
    json!({ "status": 200, "service": "Access Manager", "data": data }).to_string()
}

fn refusal(source: &str, (part, location): (&str, &str), problem: &str) -> Refusal {
    let detail = json!({ "message": problem, "location": location, "locationType": part });
    let error =
        json!({ "message": format!("Invalid {location}"), "source": source, "details": [detail] });
    Refusal::Answer {
        status: 400,
        body: json!({ "status": 400, "service": "Access Manager", "error": error }),
    }
}
