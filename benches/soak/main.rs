//! Fifty clients use every feature against the server's binary and two copies of the back end,
//! through faults.
//!
//! `cargo bench --bench soak` takes 20 minutes, and `-- 3` three. It reads `/proc`, so it needs
//! Linux.
//!
//! Links are cut, answers are swallowed, and tokens expire and are revoked. Clients, the server and
//! the copies are killed. Members of private and open rooms are removed, banned or muted for up to
//! 30 s, and a change that fails is repeated on the other copy. At the end everyone is let back,
//! and the clients retry the texts that were refused. It passes if:
//!
//! - from the return of a removal or a ban until its undoing, no stream, list or read of history
//!   gave that user a message that was sent in the room in that time. The local server refuses a
//!   revoked token at once, while PubNub can take a minute;
//! - every timeline, member list, presence list and conversation row then equals what one-off reads
//!   give;
//! - no acknowledged text is missing or doubled, and no message stream had a repeat, a late
//!   message, or a gap other than while its user was removed or banned;
//! - the server, and the fifth of the clients that are never killed, use at most a tenth more
//!   memory and files in the last sixth of the run than in the one before. The server keeps events
//!   for five minutes, so a short run can fail this.

mod actions;
mod client;
mod copies;
mod footprint;
mod ledger;
mod link;
mod processes;
mod sanctions;
mod scene;
mod verdict;
mod views;

use std::{env, sync::Arc, time::Duration};

use pubnub_chat::Chat;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep};

use self::{
    footprint::Footprints,
    ledger::Ledger,
    processes::{BackendCopy, Client, Server},
    sanctions::Sanctions,
    scene::{CLIENTS, survivors},
};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--client", index, origin, one, other, store] => {
            client::run(index.parse()?, origin, [one, other].map(str::to_owned), store.as_ref())
                .await
        }
        ["--backend", origin] => copies::run(origin).await,
        ["--bench"] => soak(20).await,
        [minutes, "--bench"] => soak(minutes.parse()?).await,
        // `cargo test --all-targets` starts this too.
        [] => Ok(()),
        _ => Err("it takes only a number of minutes".into()),
    }
}

async fn soak(minutes: u32) -> Result {
    rlimit::increase_nofile_limit(8192)?;
    let (folder, ledger) = (tempfile::tempdir()?, Ledger::default());
    let mut server = Server::start(folder.path()).await?;
    let admin = scene::reading_config(&server.origin(), "admin").secret_key(scene::SECRET_KEY);
    let admin = Chat::connect(admin).await?;
    scene::furnish(&admin).await?;
    let mut copies = <[BackendCopy; 2]>::default();
    for copy in &mut copies {
        copy.start_if_down(&server).await?;
    }
    let [one, other] = copies.each_ref().map(|copy| copy.target.clone());
    let mut sanctions = Sanctions::new([one.clone(), other.clone()], ledger.clone());
    let targets = [Arc::new(Some(server.address).into()), one, other];
    let mut clients = Vec::new();
    for index in 0..*CLIENTS {
        clients.push(Client::start(index, &targets, folder.path(), &ledger).await?);
    }

    let (began, length) = (Instant::now(), Duration::from_mins(minutes.into()));
    let (mut seconds, mut footprints) = (interval(Duration::from_secs(1)), Footprints::default());
    seconds.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut server_kills = [0.1, 0.25, 0.4].map(|share| length.mul_f64(share)).to_vec();
    while began.elapsed() < length {
        seconds.tick().await;
        // Only in the first half, so that the second can show its memory levelling off.
        if server_kills.first().is_some_and(|at| *at < began.elapsed()) {
            server_kills.remove(0);
            ledger.count("faults: server killed");
            server.restart().await?;
        }
        disturb(&mut clients, &admin, &ledger).await?;
        disturb_backend(&mut copies, &server, &mut sanctions, &ledger).await?;
        footprints.sample(server.id()?, clients[..survivors()].iter().filter_map(Client::id))?;
    }

    for copy in &mut copies {
        copy.start_if_down(&server).await?;
    }
    sanctions.finish().await?;
    let views = verdict::views_converge(&mut clients, &admin, &ledger).await?;
    let texts = verdict::texts_arrived_once(&admin, &ledger).await?;
    let removals = verdict::removals_held(&admin, &ledger).await?;
    drop((clients, copies));
    let repeats = server.stop_and_count_repeats().await?;
    ledger.print();
    println!("{repeats} sends are stored more than once, which only other SDKs would show");
    let passed =
        [views, texts, removals, verdict::everything_ran(&ledger), footprints.have_levelled_off()];
    if passed.contains(&false) { Err("the soak failed".into()) } else { Ok(()) }
}

/// One second's faults.
async fn disturb(clients: &mut [Client], admin: &Chat, ledger: &Ledger) -> Result {
    let index = fastrand::usize(..clients.len());
    match fastrand::u8(..20) {
        0..8 => {
            ledger.count("faults: link cut");
            clients[index].link.cut(Duration::from_millis(fastrand::u64(100..15_000)));
        }
        8 => {
            ledger.count("faults: link cut until the token expires");
            clients[index].link.cut(scene::TOKEN_LIFE + Duration::from_secs(5));
        }
        9..13 => {
            ledger.count("faults: answers swallowed");
            clients[index].link.swallow_answers(Duration::from_secs(2));
        }
        13..17 => {
            ledger.count("faults: client killed");
            clients[fastrand::usize(survivors()..clients.len())].restart().await?;
        }
        _ => {
            let renaming = admin.channel(scene::room(index)).update().name(actions::new_text());
            let error = renaming.await.err().map(|error| format!("{:?}", error.kind()));
            ledger.note_outcome("RenameRoom", error);
        }
    }
    Ok(())
}

/// One second's removals, and faults of the back end.
async fn disturb_backend(
    copies: &mut [BackendCopy; 2],
    server: &Server,
    sanctions: &mut Sanctions,
    ledger: &Ledger,
) -> Result {
    let copy = fastrand::usize(..2);
    if fastrand::bool() {
        return copies[copy].start_if_down(server).await;
    }
    sanctions.begin(fastrand::usize(..*CLIENTS), copy)?;
    if fastrand::u8(..6) == 0 {
        // So that the kill can come at any step of the removal.
        sleep(Duration::from_micros(fastrand::u64(..20_000))).await;
        ledger.count("faults: copy of the back end killed");
        copies[copy].kill().await?;
    }
    Ok(())
}
