//! `--tls`, `--tls-cert` and `--tls-key`, from the files to what a client gets.

use eyot_tests::*;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

fn mode(path: impl AsRef<Path>) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[test]
fn the_local_authority_is_private_lasting_and_enough_for_a_client() {
    // The default ports are free only in a namespace of our own.
    let _network = require!(Network::new());
    require!(tool("curl"));
    require!(tool("openssl"));
    let home = Scratch::new();
    home.write("site/index.html", "home\n");
    let command = |subcommand: &str| {
        let mut command = eyot();
        command.env("XDG_DATA_HOME", home.path()).current_dir(&home);
        command.args([subcommand, "http", "site", "--site", "a.test=site", "--tls"]);
        command
    };
    let made = outside({
        let mut command = command("image");
        move || output(command.args(["-o", "site/earlier.elf"]))
    });
    let advice = String::from_utf8_lossy(&made.stderr);
    let authority = home.join("eyot/authority.pem");
    let curl = format!("--cacert '{}'", authority.display());
    assert!(made.status.success() && advice.contains(&curl), "{advice}");
    assert_eq!(mode(home.join("eyot")), 0o700);
    assert_eq!(mode(home.join("eyot/authority.key")), 0o600);
    assert_eq!(mode(home.join("site/earlier.elf")), 0o600);
    fs::copy(&authority, home.join("trusted.pem")).unwrap();
    fs::copy(home.join("eyot/authority.key"), home.join("site/copy.pem")).unwrap();

    let script = r#"set -e; echo $EYOT_URL; cmp $EYOT_CA trusted.pem
        get() { curl -sS -m 60 --cacert $EYOT_CA "$@"; }
        get $EYOT_URL; get https://127.0.0.1:8443; get -L http://localhost:8080
        get --resolve a.test:8443:127.0.0.1 https://a.test:8443
        for path in copy.pem earlier.elf; do get -o /dev/null -w '%{http_code}\n' $EYOT_URL/$path; done
        openssl s_client -connect localhost:8443 2>&1 </dev/null |
            openssl verify -x509_strict -purpose sslserver -CAfile $EYOT_CA -attime $(date +%s -d yesterday)"#;
    assert_eq!(
        run(command("run").args(["--exec", script])),
        "https://localhost:8443\nhome\nhome\nhome\nhome\n404\n404\nstdin: OK\n"
    );
}

#[test]
fn each_form_of_key_is_served_and_survives_packing_again() {
    require!(tool("curl"));
    require!(tool("openssl"));
    let folder = Scratch::new();
    folder.write("index.html", "home\n");
    let image = folder.write("site.elf", "an older, public file");
    sh(&format!(
        "cd {}
        make() {{ n=$1; shift; openssl req -x509 -nodes -subj /CN=$n -keyout $n.key -out $n.pem -newkey \"$@\"; }}
        leaf() {{ make \"$@\" -CA middle.pem -CAkey middle.key -addext subjectAltName=DNS:$1.test \
            -addext basicConstraints=CA:false; cat middle.pem $1.pem > $1.crt; }}
        make root ed25519; make middle ed25519 -CA root.pem -CAkey root.key
        leaf pkcs1 rsa:2048; openssl rsa -in pkcs1.key -traditional -out pkcs1.key
        leaf sec1 ec -pkeyopt ec_paramgen_curve:P-384; openssl ec -in sec1.key -outform DER -out sec1.key
        leaf bare ec -pkeyopt ec_paramgen_curve:P-256; openssl ec -in bare.key -no_public -out bare.key
        leaf p521 ec -pkeyopt ec_paramgen_curve:P-521; leaf ed ed25519",
        folder.display()
    ));
    let mut pack = eyot();
    pack.current_dir(&folder)
        .args(["image", "http", ".", "-o", "site.elf"]);
    for name in ["pkcs1", "sec1", "bare", "p521", "ed"] {
        pack.args([
            format!("--tls-cert={name}.crt"),
            format!("--tls-key={name}.key"),
        ]);
    }
    run(&mut pack);
    assert_eq!(mode(&image), 0o600);

    let again = Image::pack([&image]);
    assert_eq!(mode(&again), 0o600);
    let script = r#"for name in pkcs1 sec1 bare p521 ed; do
        curl -sS -m 60 --cacert root.pem --connect-to ::$EYOT_HOST:$EYOT_PORT -w '%{http_code} ' \
            https://$name.test/ https://$name.test/$name.key -o /dev/null -o /dev/null; done"#;
    let mut serve = eyot();
    serve.current_dir(&folder).arg("run").arg(again.path());
    assert_eq!(
        run(serve.args(["-p", "0", "--exec", script])),
        "200 404 ".repeat(5)
    );
}
