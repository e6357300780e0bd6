//! The keyboard.

use crossterm::event::{Event, KeyCode, KeyModifiers};

use crate::app::App;

pub(crate) const HELP: &str = "\
Tab, Shift-Tab     next or previous channel
@NAME Tab          mention a member; #NAME links a channel
↑ ↓ PgUp PgDn      scroll; at the top, load older messages
Enter, Esc         send or clear the line
Ctrl-X             cut or restore the link
Ctrl-C             quit
/join CHANNEL      join it, creating it if need be
/leave             leave this channel
/invite USER       invite a user to this channel
/accept, /decline  answer the selected invitation
/edit TEXT         change your last message
/delete            delete your last message
/react [EMOJI]     toggle a reaction to the last message
/thread            open the last message's thread; Esc leaves
/pin, /unpin       pin the last message, or none
/retry, /discard   send again or drop what was refused
//TEXT             send text that starts with a slash";

pub(crate) fn handle(app: &mut App, event: &Event) {
    let Some(key) = event.as_key_press_event() else { return };
    let control = key.modifiers.contains(KeyModifiers::CONTROL);
    let page = app.room.as_ref().map_or(1, |room| room.scroll.height.max(2).cast_signed() - 1);
    let help_was_open = app.show_help;
    app.show_help = key.code == KeyCode::F(1) && !help_was_open;
    app.notice = None;
    match key.code {
        KeyCode::Char('c') if control => app.quit = true,
        KeyCode::Char('x') if control => app.toggle_link(),
        KeyCode::Tab if app.complete() => {}
        KeyCode::Tab => app.switch_channel(1),
        KeyCode::BackTab => app.switch_channel(-1),
        KeyCode::Up => app.scroll_by(1),
        KeyCode::Down => app.scroll_by(-1),
        KeyCode::PageUp => app.scroll_by(page),
        KeyCode::PageDown => app.scroll_by(-page),
        KeyCode::Enter => app.submit(),
        KeyCode::Esc if help_was_open => {}
        KeyCode::Esc if app.composer.input.value().is_empty() => app.leave_thread(),
        KeyCode::Esc => {
            app.composer.take();
            app.update_draft();
        }
        _ => {
            if app.composer.edit(event) {
                app.update_draft();
            }
        }
    }
}
