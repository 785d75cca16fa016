//! Headless Chromium, driven through `chromedriver`.

use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;
use ureq::http::Request;

use crate::support::{Process, agent, eventually};

pub(crate) struct Browser {
    session: String,
    pub(crate) downloads: TempDir,
    _driver: Process,
}

impl Browser {
    pub(crate) fn at(url: &str) -> Self {
        let (mut driver, downloads) =
            (Process::start(Command::new("chromedriver").arg("--port=0")), TempDir::new().unwrap());
        let port = driver.line_with("started successfully").rsplit(' ').next().unwrap().replace('.', "");
        let mut browser =
            Self { session: format!("http://127.0.0.1:{port}/session"), downloads, _driver: driver };
        let arguments = [
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--disable-background-networking",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--window-size=1400,900",
        ];
        let options =
            json!({"args": arguments, "prefs": {"download.default_directory": browser.downloads.path()}});
        let session =
            browser.post("", &json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": options}}}));
        browser.session = format!("{}/{}", browser.session, session["sessionId"].as_str().unwrap());
        browser.post("/url", &json!({"url": url}));
        browser
    }

    #[track_caller]
    pub(crate) fn post(&self, path: &str, body: &Value) -> Value {
        self.try_post(path, body).unwrap_or_else(|answer| panic!("{path} {body}: {answer}"))
    }

    fn try_post(&self, path: &str, body: &Value) -> Result<Value, Value> {
        let request = Request::post(format!("{}{path}", self.session)).body(body.to_string()).unwrap();
        let mut response = agent(&[]).run(request).unwrap();
        let mut answer: Value = serde_json::from_reader(response.body_mut().as_reader()).unwrap();
        if response.status().is_success() { Ok(answer["value"].take()) } else { Err(answer["value"].take()) }
    }

    pub(crate) fn script(&self, script: &str, arguments: &Value) -> Value {
        self.post("/execute/sync", &json!({"script": script, "args": arguments}))
    }

    /// The text of each element that a selector finds and a reader could see.
    pub(crate) fn texts(&self, selector: &str) -> Vec<String> {
        let script = "return [...document.querySelectorAll(arguments[0])].filter(it => it.checkVisibility()).map(it => it.textContent)";
        serde_json::from_value(self.script(script, &json!([selector]))).unwrap()
    }

    /// Waits until an element that the selector finds has this text in it.
    #[track_caller]
    pub(crate) fn shows(&self, selector: &str, text: &str) {
        eventually(&format!("{selector} has {text:?}"), || {
            self.texts(selector).iter().any(|it| it.contains(text))
        });
    }

    #[track_caller]
    pub(crate) fn counts(&self, selector: &str, count: usize) {
        eventually(&format!("{count} of {selector}"), || self.texts(selector).len() == count);
    }

    #[track_caller]
    pub(crate) fn click(&self, selector: &str) {
        self.act(selector, "click", &json!({}));
    }

    #[track_caller]
    pub(crate) fn types(&self, selector: &str, text: &str) {
        self.act(selector, "value", &json!({"text": text}));
    }

    /// Acts on an element, and tries again if the page has drawn it anew between finding it and acting.
    #[track_caller]
    fn act(&self, selector: &str, action: &str, body: &Value) {
        eventually(&format!("{selector} stays for a {action}"), || {
            match self.try_post(&format!("{}/{action}", self.element(selector)), body) {
                Ok(_) => true,
                Err(answer) if answer["error"] == "stale element reference" => false,
                Err(answer) => panic!("{action} on {selector}: {answer}"),
            }
        });
    }

    #[track_caller]
    fn element(&self, selector: &str) -> String {
        self.counts(selector, 1);
        let found = self.post("/element", &json!({"using": "css selector", "value": selector}));
        format!("/element/{}", found.as_object().unwrap().values().next().unwrap().as_str().unwrap())
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = agent(&[]).delete(&self.session).call();
    }
}
