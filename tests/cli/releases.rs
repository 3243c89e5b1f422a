//! What earlier releases stored opens whole. `scripts/fixture` makes the dumps.

use std::{path::Path, process::Command};

use test_support::{assert_has, ldap::Directory, postgres};

use crate::site::*;

#[test]
fn every_release_s_repository_is_migrated_verified_and_worked_on() {
    let releases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/releases");
    let dumps: Vec<_> = releases
        .read_dir()
        .unwrap()
        .flatten()
        .map(|entry| entry.path())
        .filter(|path| path.is_file())
        .collect();
    assert!(!dumps.is_empty());
    for dump in dumps {
        let folder = tempfile::tempdir().unwrap();
        let site = Site {
            ldap: Directory::start(folder.path()),
            url: postgres::database(),
            folder,
        };
        let moved = std::fs::read_to_string(dump)
            .unwrap()
            .replace("ldap://127.0.0.1:1", &site.ldap.server.url());
        site.write("dump.sql", &moved);
        let mut psql = Command::new(postgres::binaries().join("psql"));
        Ran::of(
            psql.args(["-Xq", "-v", "ON_ERROR_STOP=1", "-f", "dump.sql", &site.url])
                .current_dir(&site.folder),
        )
        .expect(0);

        site.ok(&["verify"]);
        let count =
            |kind: &str, query: &str| site.ok(&["get", kind, "-q", query, "--json"]).json().len();
        for (kind, query, expected) in [
            ("users", "effective_status = 'enabled'", 14),
            (
                "users",
                "name = 'sample14' and effective_status = 'disabled' and family_name = 'Échantillon 14'",
                1,
            ),
            ("users", "extension/floor = 2", 5),
            ("users", ". inOrg 'company' and extension/keys = 'b'", 1),
            ("assignments", "role = 'vpn' and valid_to = '2999-12-31'", 1),
            ("resources", "name exists", 5),
            ("values", "state = 'historic' and value = 'former'", 1),
            ("dirty", "state = 'exception'", 1),
            ("shadows", "resource = 'badges' and state = 'live'", 3),
            (
                "operations",
                "resource = 'directory' and status = 'postponed'",
                14,
            ),
            ("tasks", "name = ('tidy', 'nightly import')", 2),
            ("holds", "harm = 'disable'", 12),
            (
                "audit",
                "action = 'create' and object startsWith 'user '",
                15,
            ),
        ] {
            assert_eq!(count(kind, query), expected, "{kind}: {query}");
        }
        site.write("exported.toml", &site.ok(&["export"]).out);
        assert_eq!(
            site.ok(&["apply", "exported.toml", "--json"]).json().len(),
            0
        );

        assert_has(
            site.run(&["retry", "--all"]).expect(3).err,
            "11 operations on badges held for a person",
        );
        assert_eq!(
            (
                site.ldap.people().len(),
                site.ldap.groups("sample1").as_str()
            ),
            (14, "staff vpn")
        );
    }
}
