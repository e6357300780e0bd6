//! Drives the whole app against a local server, and reads its screen.

use std::time::Duration;

use crossterm::event::{Event, KeyCode};
use pubnub_chat::{Channel, Chat, LocalServer, Route};
use ratatui::{Terminal, backend::TestBackend, buffer::Cell};
use tokio::time::{Instant, timeout_at};

use crate::{Result, app::App, keys, text::printable, view};

/// A screen-clearing escape, a bell, a C1 control, a bidi override and a bidi isolate.
const HOSTILE: &str = "\x1b[2J\x07\u{9b}\u{202e}\u{2066}";
const HARMLESS: &str = "�[2J����";

/// Alice's app, with the lobby open.
async fn start(server: &LocalServer) -> Result<(App, Channel)> {
    let chat = Chat::connect(server.config("alice").retries(0)).await?;
    let lobby = chat.create_channel("lobby").await?;
    lobby.join().await?;
    let mut app = App::new(&chat, None).await?;
    wait_for(&mut app, "● alice").await?;
    Ok((app, lobby))
}

fn screen(app: &mut App, width: u16, height: u16) -> Result<String> {
    let mut terminal = Terminal::new(TestBackend::new(width, height))?;
    let frame = terminal.draw(|frame| view::draw(frame, app))?;
    Ok(frame.buffer.content.iter().map(Cell::symbol).collect())
}

async fn wait_for(app: &mut App, text: &str) -> Result<String> {
    let deadline = Instant::now() + Duration::from_secs(20);
    loop {
        let screen = screen(app, 120, 20)?;
        if screen.contains(text) {
            return Ok(screen);
        }
        timeout_at(deadline, app.changed())
            .await
            .map_err(|_| format!("no {text:?} in {screen}"))?;
    }
}

fn type_keys(app: &mut App, text: &str) {
    for c in text.chars() {
        let code = match c {
            '\n' => KeyCode::Enter,
            '\t' => KeyCode::Tab,
            '\x1b' => KeyCode::Esc,
            _ => KeyCode::Char(c),
        };
        keys::handle(app, &Event::Key(code.into()));
    }
}

#[test]
fn only_characters_that_steer_the_terminal_are_replaced() {
    assert_eq!(printable(HOSTILE), HARMLESS);
    assert_eq!(printable("a\tb\nc\rd"), "a b c�d");
    assert_eq!(printable("日本語 שלום 👩\u{200d}💻"), "日本語 שלום 👩\u{200d}💻");
}

#[tokio::test]
async fn control_characters_from_other_users_never_reach_the_screen() -> Result {
    let server = LocalServer::start().await?;
    let (mut app, _) = start(&server).await?;
    // An id cannot hold ASCII controls, but it can hold the others.
    let bob = Chat::connect(server.config("id\u{9b}\u{202e}")).await?;
    let lobby = bob.get_channel("lobby").await?.ok_or("the lobby is missing")?;
    let message = lobby.send_text(format!("text{HOSTILE}")).await?;
    message.toggle_reaction(format!("emoji{HOSTILE}")).await?;
    wait_for(&mut app, &format!("id�� text{HARMLESS} [emoji{HARMLESS}")).await?;

    bob.current_user().update().name(format!("name{HOSTILE}")).await?;
    lobby.join().await?;
    bob.create_group_conversation(["alice"]).name("c\x07\u{202e}").await?;
    wait_for(&mut app, "#c�� invited").await?;
    lobby.start_typing().await?;
    let screen = wait_for(&mut app, &format!("name{HARMLESS} is typing")).await?;
    assert!(screen.contains(&format!("○ name{HARMLESS}")), "{screen}");
    assert_eq!(printable(&screen), screen);
    Ok(())
}

#[tokio::test]
async fn a_refused_message_keeps_its_text_and_can_be_sent_again() -> Result {
    let server = LocalServer::start().await?;
    let (mut app, _) = start(&server).await?;
    server.faults().fail_requests(Route::Publish, 403, usize::MAX);
    type_keys(&mut app, "first\n");
    wait_for(&mut app, "first (not sent").await?;

    server.faults().clear();
    type_keys(&mut app, "/retry\n");
    assert!(!wait_for(&mut app, "alice first  ").await?.contains("not sent"));
    Ok(())
}

#[tokio::test]
async fn what_is_typed_with_the_link_cut_goes_out_after_a_restart() -> Result {
    let (server, directory) = (LocalServer::start().await?, tempfile::tempdir()?);
    let config = server.config("alice").retries(0).store(directory.path());
    let chat = Chat::connect(config.clone()).await?;
    chat.create_channel("lobby").await?.join().await?;
    let mut app = App::new(&chat, Some(server.faults())).await?;
    wait_for(&mut app, "● alice").await?;
    app.toggle_link();
    type_keys(&mut app, "from the tunnel\n");
    assert_eq!(chat.close().unsent().await?.len(), 1);

    let mut app = App::new(&Chat::connect(config).await?, None).await?;
    wait_for(&mut app, "from the tunnel (sending)").await?;
    server.faults().go_online();
    app.chat.reconnect();
    wait_for(&mut app, "alice from the tunnel  ").await?;
    Ok(())
}

#[tokio::test]
async fn a_long_wide_message_wraps_whole_and_any_window_draws() -> Result {
    let server = LocalServer::start().await?;
    let (mut app, lobby) = start(&server).await?;
    lobby.send_text("語".repeat(60)).await?;
    // So that the list's preview shows another text.
    lobby.send_text("end").await?;
    wait_for(&mut app, "alice end").await?;
    wait_for(&mut app, "│ end").await?;
    for width in 0..100 {
        for height in 0..6 {
            screen(&mut app, width, height)?;
        }
        if width >= 12 {
            assert_eq!(screen(&mut app, width, 24)?.matches('語').count(), 60, "at {width}");
        }
    }
    Ok(())
}

#[tokio::test]
async fn one_can_mention_pin_and_answer_in_a_thread() -> Result {
    let server = LocalServer::start().await?;
    let (mut app, lobby) = start(&server).await?;
    let bob = Chat::connect(server.config("bob")).await?;
    bob.current_user().update().name("Bob Ross").await?;
    lobby.add_members(["bob"]).await?;
    type_keys(&mut app, "Hi @bo\t");
    wait_for(&mut app, "> Hi @Bob Ross").await?;
    type_keys(&mut app, "!\n");
    wait_for(&mut app, "alice Hi @Bob Ross!  ").await?;
    assert!(bob.live_conversations().await?.items()[0].has_unread_mention());

    type_keys(&mut app, "/pin\n");
    wait_for(&mut app, "Pinned: Hi @Bob Ross!").await?;
    type_keys(&mut app, "/thread\n");
    wait_for(&mut app, "› thread").await?;
    type_keys(&mut app, "aside\n");
    wait_for(&mut app, "alice aside  ").await?;
    type_keys(&mut app, "\x1b");
    assert!(!wait_for(&mut app, "[↳").await?.contains("aside"));
    Ok(())
}
