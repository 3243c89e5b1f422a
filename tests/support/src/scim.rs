//! A private scim2-server, read and changed with curl, and a gate that can answer in its place.

use std::{
    collections::VecDeque,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    sync::{Arc, Mutex},
    time::Duration,
};

use serde_json::Value as Json;

use crate::slapd::free_port;

pub const TOKEN: &str = "sample-token-91c4";
const PROGRAM: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../target/scim/bin/scim2-server"
);

/// Ends the server when standard input closes.
const WATCHED: &str = r#""$@" </dev/null >/dev/null 2>&1 & read _; kill $!"#;

/// What the gate does with the next requests.
#[derive(Default)]
pub struct Gate {
    /// Every request gets a 503.
    pub closed: bool,
    /// A method, and the status line and headers that its next request gets.
    pub answers: VecDeque<(&'static str, &'static str)>,
    /// The methods of the requests that passed.
    pub passed: Vec<String>,
}

pub struct Service {
    port: u16,
    /// Through the gate.
    pub url: String,
    pub gate: Arc<Mutex<Gate>>,
    _watcher: Child,
}

impl Service {
    pub fn start() -> Self {
        assert!(
            std::path::Path::new(PROGRAM).exists(),
            "scim2-server is not installed; scripts/test gets it"
        );
        let port = free_port().unwrap();
        let mut command = Command::new("sh");
        command.args([
            "-c",
            WATCHED,
            "sh",
            PROGRAM,
            "--hostname",
            "127.0.0.1",
            "--bearer-token",
            TOKEN,
        ]);
        command
            .args(["--port", &port.to_string()])
            .process_group(0)
            .stdin(Stdio::piped());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/v2", listener.local_addr().unwrap());
        let service = Self {
            port,
            url,
            gate: Arc::default(),
            _watcher: command.spawn().unwrap(),
        };
        let gate = service.gate.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let gate = gate.clone();
                std::thread::spawn(move || relay(&client, port, &gate));
            }
        });
        let answers = |_| {
            std::thread::sleep(Duration::from_millis(100));
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        };
        assert!((0..600).any(answers), "scim2-server did not start");
        service
    }

    pub fn call(&self, method: &str, path: &str, body: Option<Json>) -> Json {
        let mut curl = Command::new("curl");
        curl.args([
            "-q",
            "-sS",
            "--fail-with-body",
            "--noproxy",
            "*",
            "-X",
            method,
            "--oauth2-bearer",
            TOKEN,
        ]);
        curl.args(["-H", "Content-Type: application/scim+json"]);
        curl.args(
            body.iter()
                .flat_map(|body| ["--data-raw".to_owned(), body.to_string()]),
        );
        let output = curl
            .arg(format!("http://127.0.0.1:{}/v2/{path}", self.port))
            .output();
        let output = output.expect("curl is not installed; scripts/test gets it");
        assert!(
            output.status.success(),
            "{method} {path}: {}",
            String::from_utf8_lossy(&output.stdout)
        );
        serde_json::from_slice(&output.stdout).unwrap_or_default()
    }

    /// `Users` or `Groups`.
    pub fn all(&self, kind: &str) -> Vec<Json> {
        self.call("GET", kind, None)["Resources"]
            .as_array()
            .cloned()
            .unwrap_or_default()
    }

    pub fn answer(&self, method: &'static str, head: &'static str) {
        self.gate.lock().unwrap().answers.push_back((method, head));
    }
}

/// One request to a connection.
fn relay(mut client: &TcpStream, port: u16, gate: &Mutex<Gate>) -> std::io::Result<()> {
    let mut reader = BufReader::new(client);
    let mut head = String::new();
    while reader.read_line(&mut head)? > "\r\n".len() {}
    let length = head
        .lines()
        .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;
    let method = head.split(' ').next().unwrap_or_default();
    let mut gate = gate.lock().unwrap();
    let planned = gate
        .answers
        .pop_front_if(|(wanted, _)| *wanted == method)
        .map(|(_, answer)| answer);
    if let Some(answer) = planned.or(gate.closed.then_some("503 Service Unavailable")) {
        return write!(
            client,
            "HTTP/1.1 {answer}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
        );
    }
    gate.passed.push(method.to_owned());
    drop(gate);
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    server.write_all(
        &[
            head.trim_end().as_bytes(),
            b"\r\nConnection: close\r\n\r\n",
            &body,
        ]
        .concat(),
    )?;
    std::io::copy(&mut server, &mut client).map(drop)
}

impl Service {
    pub fn id_of(&self, kind: &str, attribute: &str, name: &str) -> Option<String> {
        Some(
            self.all(kind)
                .iter()
                .find(|found| found[attribute] == name)?["id"]
                .as_str()?
                .to_owned(),
        )
    }
}
