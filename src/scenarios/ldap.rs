//! The LDAP connector: names, groups, TLS, discovery and listings.

use std::path::Path;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use test_support::{
    ROLES, host,
    ldap::{Directory, GROUPS, PASSWORD, PEOPLE},
    proxy, slapd,
};

use super::world::*;
use crate::{model::task::Activity, ops::Collection::*};

#[tokio::test]
async fn users_text_stays_text_in_names_and_filters() {
    let world = World::new().await;
    let names = [
        "#hash",
        "a,ou=groups",
        "back\\slash",
        "plus+uid=x",
        "quote\"",
        "star*)(uid=*",
        "trailing ",
        "Žofie",
    ];
    let users = names.map(|name| {
        let quoted = toml::Value::from(name);
        format!("[[user]]\nname = {quoted}\nassignments = [{{ role = \"odd\" }}]\n")
    });
    let role = |groups: &str| {
        format!("[[role]]\nname = \"odd\"\ngrants.directory.groups.value = [{groups}]\n")
    };
    world
        .apply_all(&[role(r#""R&D, (all)*", " x+y=z""#), users.concat()])
        .await;
    assert!(world.settle().await.is_clean());
    assert_eq!(world.ldap.people(), names);
    assert_eq!(
        world.ldap.values(GROUPS, "(member=*)", "cn"),
        [" x+y=z", "R&D, (all)*"]
    );
    assert_eq!(world.ldap.values(GROUPS, "(member=*)", "member").len(), 16);

    let before = world.ldap.change_numbers();
    let report = world.reconcile("directory").await.unwrap();
    assert_eq!(summary(&report), "8 linked");
    assert_eq!(world.ldap.change_numbers(), before);

    world.rename("star*)(uid=*", "new,name").await;
    world.apply(&role(r#""r&d, (ALL)*""#)).await;
    world.unassign("a,ou=groups", "odd").await;
    assert!(world.settle().await.is_clean());

    // The group that everybody left keeps an empty member, and so stays valid.
    assert_eq!(world.ldap.values(GROUPS, "(cn=*z)", "member"), [""]);
    assert_eq!(world.ldap.values(GROUPS, "(cn=R*)", "member").len(), 7);

    world.finish().await;
}

#[tokio::test]
async fn an_existing_account_is_taken_over_only_if_it_is_the_same_persons() {
    let world = World::new().await;
    world.ldap.add_person("same", "N-same");
    world.ldap.add_person("other", "somebody else");
    world
        .apply_all(&[
            user("same", r#"{ role = "vpn" }"#),
            user("other", r#"{ role = "vpn" }"#),
        ])
        .await;

    let report = world.settle().await;
    assert_has(
        report.backlog[0].error(),
        "exists and was left alone: its employeeNumber matches no user",
    );
    assert_eq!(world.open_operations().await, "other add failed 1");
    assert_eq!(world.ldap.get("same", "sn"), "Sample");
    assert_eq!(world.ldap.groups("same"), "vpn");

    world.apply(&user("other", "")).await;
    assert!(world.settle().await.is_clean());
    assert_eq!(world.ldap.get("other", "sn"), "By hand");
    assert_eq!(world.ldap.groups("other"), "");

    world.finish().await;
}

#[tokio::test]
async fn an_account_is_followed_through_changes_made_by_hand() {
    let world = World::with_user("sales").await;
    let repair = || world.run(Activity::Repair { user: "u".into() });

    world.rename_by_hand("u", "moved");
    assert!(repair().await.is_clean());
    assert_eq!(world.ldap.people(), ["u"]);
    assert_eq!(world.ldap.groups("u"), "crm sales staff");

    // A delete by hand leaves the memberships behind. The new account must not inherit those that
    // are revoked.
    world.delete_by_hand("u");
    world.assign("u", "employee").await;
    world.unassign("u", "sales").await;
    assert!(world.settle().await.is_clean());
    assert_eq!(world.ldap.people().len(), 1);
    assert_eq!(world.ldap.groups("u"), "staff");

    // Somebody else's account with the same name is never deleted in its place.
    world.delete_by_hand("u");
    world.ldap.add_person("u", "somebody else");
    world.unassign("u", "employee").await;
    assert!(world.settle().await.is_clean());
    assert_eq!(world.ldap.get("u", "sn"), "By hand");

    world.finish().await;
}

#[tokio::test]
async fn a_value_that_the_schema_refuses_fails_at_once_and_lets_the_rest_land() {
    let world = World::with_user("sales").await;

    // The directory's `mail` takes only ASCII.
    let keys = "email = \"žofie@example.org\"\nadministrative_status = \"disabled\"";
    world.apply(&(user("u", "") + keys)).await;
    let report = world.settle().await;
    assert_has(
        report.backlog[0].error(),
        "mail: value #0 invalid per syntax",
    );
    assert_eq!(world.open_operations().await, "u modify failed 1");
    assert_eq!(world.ldap.get("u", "employeeType"), "disabled");
    assert_eq!(world.ldap.groups("u"), "");

    world.apply(&user("u", "")).await;
    assert!(world.settle().await.is_clean());
    assert_eq!(world.open_operations().await, "");
    assert_eq!(world.ldap.groups("u"), "crm sales staff");

    world.finish().await;
}

#[tokio::test]
async fn a_wrong_login_or_base_fails_with_a_hint_and_a_mended_definition_repairs_it() {
    let world = World::new().await;
    world.apply(&user("u", r#"{ role = "vpn" }"#)).await;

    for (mistake, hint) in [
        (("cn=admin", "cn=nobody"), "check bind_dn and password"),
        (("ou=people", "ou=staff"), "check base_dn"),
    ] {
        world.redefine(&[mistake]).await;
        world.settle().await;
        assert_eq!(world.open_operations().await, "u add failed 1");

        let error = world
            .show(Resources, "availability = 'broken'", "error")
            .await;
        assert_has(error, hint);
    }

    world.redefine(&[]).await;
    assert!(world.settle().await.is_clean());
    assert_eq!(world.open_operations().await, "");

    world.finish().await;
}

#[tokio::test]
async fn many_members_join_in_chunks() {
    let world = World::new().await;
    let proxy = world.through_proxy().await;
    let users: String = (0..2_500)
        .map(|n| user(&format!("u{n}"), r#"{ role = "vpn" }"#))
        .collect();

    // One user is a member already, which makes the server refuse that whole chunk.
    world.ldap.add_member("vpn", "u700");

    world.apply(&users).await;
    assert_eq!(world.settle().await.succeeded, 2_500);
    assert_eq!(world.ldap.values(GROUPS, "(cn=vpn)", "member").len(), 2_500);

    let requests = proxy.plan.lock().unwrap().requests_seen.clone();
    let modifies = requests.iter().filter(|tag| **tag == proxy::MODIFY).count();
    assert!((3..=30).contains(&modifies), "{modifies}");
}

#[tokio::test]
async fn reconciliation_takes_over_a_directory_and_mends_drift() {
    let world = World::new().await;
    world
        .redefine(&[("object_classes", "page_size = 2\nobject_classes")])
        .await;

    for (uid, number) in [
        ("old-name", "N-a"),
        ("no-role", "N-b"),
        ("service", "none"),
        ("second", "N-a"),
    ] {
        world.ldap.add_person(uid, number);
    }

    world.set_maintenance("directory", true).await;
    world
        .apply_all(&[
            user("a", r#"{ role = "vpn" }"#),
            user("b", ""),
            user("c", r#"{ role = "vpn" }"#),
        ])
        .await;
    world.settle().await;

    world.reconcile("directory").await.unwrap();
    world.set_maintenance("directory", false).await;
    assert!(world.settle().await.is_clean());
    assert_eq!(world.ldap.people(), ["a", "b", "c", "second", "service"]);
    assert_eq!(
        world
            .show(Shadows, "situation != 'linked'", "situation fits")
            .await,
        "unlinked [\"a\"], unmatched []"
    );

    world.ldap.add_member("staff", "a");
    world.ldap.modify(&format!(
        "dn: uid=c,{PEOPLE}\nchangetype: delete\n\ndn: uid=service,{PEOPLE}\nchangetype: delete\n"
    ));
    assert_eq!(world.violations(true).await.len(), 2);

    let report = world.reconcile("directory").await.unwrap();
    assert_has(summary(&report), "2 deleted on the target");
    assert_eq!(world.ldap.groups("a"), "vpn");
    assert_eq!(world.ldap.groups("c"), "vpn");
    assert_eq!(world.ldap.get("c", "uid"), "c");

    world.finish().await;
}

#[tokio::test]
async fn a_listing_cut_by_a_size_limit_infers_no_deletion() {
    let repo = TestRepo::new().await;
    let mut world = World {
        ldap: Directory::configured(repo.folder.path(), "sizelimit 100", ""),
        repo,
    };
    world.ldap.bring_up();
    world.redefine(&[]).await;
    let users: String = (0..250)
        .map(|n| user(&format!("u{n}"), r#"{ role = "vpn" }"#))
        .collect();
    world.apply_all(&[ROLES, &users]).await;
    world.settle().await;

    // The size limit does not apply to the administrator, so bind as an ordinary user.
    world.ldap.add_value("u0", "userPassword", PASSWORD);
    world
        .redefine(&[
            ("cn=admin", "uid=u0,ou=people"),
            ("object_classes", "page_size = 40\nobject_classes"),
        ])
        .await;

    assert_has(
        world.reconcile("directory").await.unwrap_err(),
        "the listing is incomplete",
    );
    assert_eq!(
        world.sql("SELECT count(*) FROM shadows WHERE NOT dead AND doubt IS NULL"),
        "250"
    );

    world.finish().await;
}

/// Makes a certificate authority, and writes its certificate to a file of this name.
fn write_authority(folder: &Path, name: &str) -> CertifiedIssuer<'static, KeyPair> {
    let mut parameters = CertificateParams::default();
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters.distinguished_name.push(DnType::CommonName, name);

    let key = KeyPair::generate().unwrap();
    let issuer = CertifiedIssuer::self_signed(parameters, key).unwrap();
    std::fs::write(folder.join(name), issuer.pem()).unwrap();
    issuer
}

/// Writes `server.pem` and `server.key` for 127.0.0.1, signed by this authority.
fn write_server_certificate(folder: &Path, issuer: &CertifiedIssuer<'_, KeyPair>) {
    let key = KeyPair::generate().unwrap();
    let parameters = CertificateParams::new(["127.0.0.1".into()]).unwrap();
    let certificate = parameters.signed_by(&key, issuer).unwrap();

    std::fs::write(folder.join("server.pem"), certificate.pem()).unwrap();
    std::fs::write(folder.join("server.key"), key.serialize_pem()).unwrap();
}

#[tokio::test]
async fn ldaps_and_start_tls_trust_the_ca_file_and_no_other() {
    let repo = TestRepo::new().await;
    let folder = repo.folder.path();
    let authority = write_authority(folder, "ca.pem");
    write_authority(folder, "other.pem");
    write_server_certificate(folder, &authority);

    let tls = "TLSCertificateFile ../server.pem\nTLSCertificateKeyFile ../server.key";
    let mut ldap = Directory::configured(folder, tls, "");
    let secure = format!("ldaps://127.0.0.1:{}", host::free_port().unwrap());
    ldap.server.extra_urls.push(secure.clone());
    ldap.bring_up();
    let world = World { ldap, repo };

    for (name, url) in [
        ("direct", format!("\"{secure}\"")),
        ("started", "\"{url}\"\nstart_tls = true".to_owned()),
    ] {
        let trust = async |ca_file: &str| {
            let keys = format!("{url}\nca_file = \"{ca_file}\"");
            world.redefine(&[("\"{url}\"", &keys)]).await;
        };

        trust("other.pem").await;
        world
            .apply_all(&[ROLES, &user(name, r#"{ role = "vpn" }"#)])
            .await;
        assert_has(
            world.settle().await.backlog[0].error(),
            "invalid peer certificate",
        );
        assert_eq!(
            world.open_operations().await,
            format!("{name} add failed 1")
        );

        trust("ca.pem").await;
        assert!(world.settle().await.is_clean());
    }

    assert_eq!(world.ldap.people(), ["direct", "started"]);

    world.finish().await;
}

#[tokio::test]
async fn a_leaver_who_was_moved_out_of_the_base_is_still_disabled() {
    let world = World::with_user("employee").await;
    let suffix = slapd::SUFFIX;
    world.ldap.modify(&format!(
        "dn: uid=u,{PEOPLE}\nchangetype: modrdn\nnewrdn: uid=u\ndeleteoldrdn: 0\n\
         newsuperior: {suffix}\n"
    ));

    let disabled = user("u", "") + "administrative_status = 'disabled'";
    world.apply(&disabled).await;
    assert!(world.settle().await.is_clean());
    assert_eq!(
        world.ldap.values(suffix, "(uid=u)", "employeeType"),
        ["disabled"]
    );
    assert_eq!(world.ldap.groups("u"), "");

    let report = world.reconcile("directory").await.unwrap();
    assert_has(summary(&report), "1 outside the listing");

    world.finish().await;
}

#[tokio::test]
async fn renames_in_one_batch_may_free_each_others_names() {
    let world = World::new().await;
    let users = ["a", "b", "c"].map(|name| user(name, "{ role = 'employee' }"));
    world.apply_all(&users).await;
    world.settle().await;

    world.ldap.add_member("chess", "b");
    for (old, new) in [("c", "d"), ("b", "c"), ("a", "b")] {
        world.rename(old, new).await;
    }
    assert!(world.settle().await.is_clean());
    assert_eq!(
        ["b", "c", "d"].map(|uid| world.ldap.get(uid, "employeeNumber")),
        ["N-a", "N-b", "N-c"]
    );
    assert_eq!(
        ["a", "b", "c", "d"].map(|uid| world.ldap.groups(uid)),
        ["", "staff", "chess staff", "staff"]
    );

    world.finish().await;
}
