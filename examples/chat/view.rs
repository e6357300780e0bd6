//! Draws the screen.

use pubnub_chat::{ConnectionState, ConversationSummary, Membership, Message};
use ratatui::{
    layout::Constraint::{Fill, Length},
    prelude::*,
    widgets::{Block, Clear, List, ListState, Padding, Paragraph, Wrap},
};
use textwrap::core::Word;

use crate::{
    app::{App, Notice},
    keys::HELP,
    room::Room,
    text::{conversation_name, printable, user_name},
    timeline,
};

pub(crate) fn draw(frame: &mut Frame, app: &mut App) {
    let screen = frame.area();
    let notice = notice(app, screen.width);
    let notice_height = u16::try_from(notice.height()).unwrap_or(u16::MAX).min(screen.height / 4);
    let rows = Layout::vertical([Fill(1), Length(notice_height), Length(1), Length(1)]);
    let [panes, notice_area, input, status] = rows.areas(screen);
    // A small window gives up the members first, and then the channels.
    let side = |least_width| Length(if screen.width >= least_width { 20 } else { 0 });
    let [left, middle, right] = Layout::horizontal([side(56), Fill(1), side(80)]).areas(panes);

    draw_channels(frame, left, app);
    draw_conversation(frame, middle, app);
    draw_members(frame, right, app.room.as_ref());
    frame.render_widget(notice, notice_area);
    draw_input(frame, input, app);
    draw_status(frame, status, app);
    if app.show_help {
        let area = screen.centered(Length(62), Length(19));
        frame.render_widget(Clear, area);
        frame.render_widget(Paragraph::new(HELP).block(pane("Help")), area);
    }
}

fn pane(title: &str) -> Block<'static> {
    let title = Line::from(format!(" {title} ")).not_dim().bold();
    Block::bordered().border_style(Style::new().dim()).title(title).padding(Padding::horizontal(1))
}

fn draw_channels(frame: &mut Frame, area: Rect, app: &App) {
    let block = pane(&format!("Chats{}", badge(app.conversations.total_unread())));
    let inner = block.inner(area);
    let width = usize::from(inner.width);
    let entry = |row: &ConversationSummary| {
        let badge = if row.membership().is_pending() {
            " invited".magenta()
        } else if row.has_unread_mention() {
            format!(" @{}", badge(row.unread_count())).red().bold()
        } else {
            badge(row.unread_count()).yellow().bold()
        };
        let name = shorten(conversation_name(row), width.saturating_sub(badge.width()));
        let preview = printable(&row.last_message().map(Message::plain_text).unwrap_or_default());
        Text::from(vec![
            Line::from(vec![name.into(), badge]),
            Line::from(shorten(preview, width)).dim(),
        ])
    };
    let rows = app.conversations.items();
    let list = List::new(rows.iter().map(entry)).block(block);
    let mut state = ListState::default().with_selected(app.selected_index());
    frame.render_stateful_widget(list.highlight_style(Style::new().reversed()), area, &mut state);
    let on_screen = rows.iter().skip(state.offset()).take(usize::from(inner.height / 2));
    app.conversations.set_visible(on_screen.map(|row| row.channel().id()));
}

fn badge(unread: usize) -> String {
    if unread == 0 { String::new() } else { format!(" ({unread})") }
}

/// Cuts a name so that what follows it stays in view.
fn shorten(name: String, width: usize) -> String {
    if Span::raw(&name).width() <= width {
        return name;
    }
    let start = Word::from(&name).break_apart(width.saturating_sub(1)).next();
    format!("{}…", start.map_or("", |start| start.word))
}

fn draw_conversation(frame: &mut Frame, area: Rect, app: &mut App) {
    let in_thread = app.room.as_ref().is_some_and(|room| room.channel.thread_parent().is_some());
    let title = app.conversation().map(|row| {
        conversation_name(row) + if in_thread { " › thread (Esc leaves)" } else { "" }
    });
    let block = pane(title.as_deref().unwrap_or("Welcome")).title_bottom(hint(app));
    let inner = block.inner(area);
    frame.render_widget(block, area);
    if let Some(room) = &mut app.room {
        let pin = room.pinned.as_ref().filter(|pin| !pin.is_deleted());
        let [banner, rest] = Layout::vertical([Length(pin.is_some().into()), Fill(1)]).areas(inner);
        frame.render_widget(
            pin.map(|pin| format!("Pinned: {}", printable(&pin.plain_text())).cyan()),
            banner,
        );
        timeline::draw(frame, rest, room, app.chat.current_user().id());
    } else {
        let text = if title.is_some() { "Loading…" } else { "No channels yet. Try /join lobby" };
        frame.render_widget(Paragraph::new(text).dim().wrap(Wrap { trim: true }), inner);
    }
}

fn hint(app: &App) -> Line<'static> {
    let Some(room) = &app.room else { return Line::default() };
    let text = match &room.typists[..] {
        _ if app.membership().is_some_and(Membership::is_pending) => {
            "You are invited: /accept or /decline".to_owned()
        }
        _ if room.scroll.rows > 0 => "↓ more below".to_owned(),
        [] => return Line::default(),
        [one] => format!("{} is typing…", room.name_of(one)),
        [one, two] => format!("{} and {} are typing…", room.name_of(one), room.name_of(two)),
        many => format!("{} people are typing…", many.len()),
    };
    Line::from(format!(" {text} ")).not_dim().italic()
}

fn draw_members(frame: &mut Frame, area: Rect, room: Option<&Room>) {
    let Some((room, members)) = room.and_then(|room| Some((room, room.members.as_ref()?.items())))
    else {
        return frame.render_widget(pane("Members"), area);
    };
    let block = pane(&format!("Members ({})", members.len()));
    let width = usize::from(block.inner(area).width);
    let row = |member: &Membership| {
        let dot =
            if room.present.contains(member.user().id()) { "● ".green() } else { "○ ".dim() };
        let note = if member.is_pending() { " invited".magenta() } else { "".into() };
        let name = shorten(user_name(member.user()), width.saturating_sub(2 + note.width()));
        Line::from(vec![dot, name.into(), note])
    };
    let visible = members.iter().take(area.height.into());
    frame.render_widget(List::new(visible.map(row)).block(block), area);
}

fn notice(app: &App, width: u16) -> Text<'static> {
    let (text, color) = match (&app.notice, app.status.error()) {
        (Some(Notice::Info(text)), _) => (printable(text), Color::Green),
        (Some(Notice::Error(text)), _) => (printable(text), Color::Red),
        (None, Some(error)) => (printable(&format!("Connection trouble: {error}")), Color::Red),
        (None, None) => return Text::default(),
    };
    Text::from(textwrap::fill(&text, usize::from(width))).fg(color)
}

fn draw_input(frame: &mut Frame, area: Rect, app: &App) {
    let [prompt, line] = Layout::horizontal([Length(2), Fill(1)]).areas(area);
    let input = &app.composer.input;
    let offset = input.visual_scroll(usize::from(line.width.saturating_sub(1)));
    let columns = |count: usize| u16::try_from(count).unwrap_or(u16::MAX);
    frame.render_widget("> ".bold(), prompt);
    frame
        .render_widget(Paragraph::new(printable(input.value())).scroll((0, columns(offset))), line);
    let cursor = columns(input.visual_cursor().saturating_sub(offset));
    frame.set_cursor_position((line.x.saturating_add(cursor), line.y));
}

fn draw_status(frame: &mut Frame, area: Rect, app: &App) {
    let state = match app.status.state() {
        ConnectionState::Connected if app.status.is_catching_up() => "◐ catching up".yellow(),
        ConnectionState::Connected => "● connected".green(),
        ConnectionState::Idle | ConnectionState::Connecting => "◐ connecting".yellow(),
        ConnectionState::Reconnecting => "○ reconnecting".red(),
        ConnectionState::Denied => "○ access denied".red(),
        _ => "○ closed".red(),
    };
    let mut line =
        Line::from(vec![state, format!(" as {}", user_name(&app.chat.current_user())).into()]);
    let (queued, waiting) = (app.chat.outbox().len(), app.composer.waiting());
    line.extend(app.link_is_cut.then(|| " · link cut".red()));
    line.extend((queued > 0).then(|| format!(" · {queued} in the outbox").yellow()));
    line.extend((waiting > 0).then(|| format!(" · {waiting} more failed").yellow()));

    let link_key = match app.link {
        Some(_) if app.link_is_cut => " · ^X restore link",
        Some(_) => " · ^X cut link",
        None => "",
    };
    let all_keys = format!("F1 help · Tab channel{link_key} · ^C quit");
    let fits = |keys: &&str| line.width() + keys.chars().count() < area.width.into();
    let keys = [&all_keys, "F1 help"].into_iter().find(fits).unwrap_or_default();
    frame.render_widget(Line::from(keys.dim()).right_aligned(), area);
    frame.render_widget(line, area);
}
