//! Where a terminal radio's steps come from.

use std::io;

use crossterm::event::{self, KeyCode, KeyModifiers};
use crossterm::terminal;
use tokio::sync::mpsc;

use crate::simulation::Step;

pub(super) const KEYS: &str = "Space: talk or stop.  p: queue position.  q: leave.";
pub(super) const BEARER_KEY: &str = "b: leave or rejoin the bearer.";

type Sender = mpsc::Sender<anyhow::Result<Step>>;

/// Steps, read by a thread of their own. A terminal gets its usual mode back when this is dropped.
pub(super) struct Input {
    steps: mpsc::Receiver<anyhow::Result<Step>>,
    is_raw: bool,
}

impl Input {
    pub(super) fn script(steps: Vec<Step>) -> Self {
        Self::spawn(false, |sender| steps.into_iter().try_for_each(|step| send(sender, step)))
    }

    pub(super) fn lines() -> Self {
        Self::spawn(false, |sender| {
            for line in io::stdin().lines() {
                let steps = Step::parse_all(&line?).map_err(anyhow::Error::msg)?;
                steps.into_iter().try_for_each(|step| send(sender, step))?;
            }
            Ok(())
        })
    }

    pub(super) fn keyboard(has_bearer: bool) -> io::Result<Self> {
        terminal::enable_raw_mode()?;
        Ok(Self::spawn(true, move |sender| {
            loop {
                let Some(key) = event::read()?.as_key_press_event() else { continue };
                match key.code {
                    KeyCode::Char('c' | 'd') if key.modifiers.contains(KeyModifiers::CONTROL) => {
                        return Ok(());
                    }
                    KeyCode::Char('q') | KeyCode::Esc => return Ok(()),
                    KeyCode::Char(' ') | KeyCode::Enter => send(sender, Step::Toggle)?,
                    KeyCode::Char('b') if has_bearer => send(sender, Step::ToggleListening)?,
                    KeyCode::Char('p') => send(sender, Step::Position)?,
                    _ => {}
                }
            }
        }))
    }

    fn spawn(is_raw: bool, read: impl FnOnce(&Sender) -> anyhow::Result<()> + Send + 'static) -> Self {
        let (sender, steps) = mpsc::channel(1);
        std::thread::spawn(move || read(&sender).or_else(|error| sender.blocking_send(Err(error))));
        Self { steps, is_raw }
    }

    /// The next step, or `None` after the last.
    pub(super) async fn next(&mut self) -> Option<anyhow::Result<Step>> {
        self.steps.recv().await
    }
}

fn send(sender: &Sender, step: Step) -> anyhow::Result<()> {
    Ok(sender.blocking_send(Ok(step))?)
}

impl Drop for Input {
    fn drop(&mut self) {
        if self.is_raw {
            let _ = terminal::disable_raw_mode();
        }
    }
}
