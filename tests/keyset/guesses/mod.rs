//! What PubNub's documentation leaves open. `docs/local-server.md` lists the guesses.

mod access;
mod limits;
mod messaging;
mod objects;

use pubnub_chat::Config;

use crate::{support::Findings, wire::Wire};

pub(crate) async fn settle(config: &Config, wire: &Wire, findings: &mut Findings) {
    let probes = [
        ("paging", objects::paging(wire, findings).await),
        ("filters", objects::filters(wire, findings).await),
        ("writes", objects::writes(wire, findings).await),
        ("object events", objects::events(wire, findings).await),
        ("referential integrity", objects::integrity(wire, findings).await),
        ("publishing", messaging::publishing(wire, findings).await),
        ("history", messaging::history(wire, findings).await),
        ("presence", messaging::presence(wire, findings).await),
        ("groups", messaging::groups(wire, findings).await),
        ("devices and browsers", messaging::clients(wire, findings).await),
        ("the cap on history", limits::history(wire, findings).await),
        ("device tokens", limits::devices(wire, findings).await),
        ("permissions", limits::permissions(config, wire, findings).await),
        ("signatures", access::signatures(wire, findings).await),
        ("tokens", access::tokens(config, wire, findings).await),
    ];
    for (subject, outcome) in probes.into_iter().filter(|(_, outcome)| outcome.is_err()) {
        findings.step(&format!("Probing {subject}"), outcome);
    }
}
