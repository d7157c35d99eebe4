//! A save by another user than the file's owner.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::Path;
use std::process::Command;

use pipemirror_tests::{Finished, assert_contains, binary};

const OWNER: u32 = 5000;
const SAVER: u32 = 5001;
/// The saver is in this group, and not in the other.
const SHARED_GROUP: u32 = 7000;
const OTHER_GROUP: u32 = 7001;

fn give(path: &Path, owner: u32, group: u32, mode: u32) {
    chown(path, Some(owner), Some(group)).unwrap();
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

#[test]
#[ignore = "needs root and setpriv, to be other users"]
fn a_save_by_another_user_keeps_the_owner_and_the_group_or_is_refused() {
    let home = tempfile::tempdir().unwrap();
    give(home.path(), SAVER, SHARED_GROUP, 0o755);
    let program = home.path().join("parent");
    fs::copy(binary("pipemirror-parent"), &program).unwrap();
    let directory = home.path().join("etc");
    fs::create_dir(&directory).unwrap();
    let file = directory.join("a.json");

    for (directory_mode, owner, group, mode, may_write) in [
        (0o770, OWNER, SHARED_GROUP, 0o660, true),
        (0o1777, OWNER, OTHER_GROUP, 0o666, true),
        (0o750, OWNER, SHARED_GROUP, 0o660, true),
        (0o770, SAVER, OTHER_GROUP, 0o640, true),
        (0o770, SAVER, SHARED_GROUP, 0o640, true),
        (0o770, OWNER, SHARED_GROUP, 0o640, false),
    ] {
        give(&directory, OWNER, SHARED_GROUP, directory_mode);
        fs::write(&file, "[1]").unwrap();
        give(&file, owner, group, mode);
        let mut command = Command::new("setpriv");
        command.args([format!("--reuid={SAVER}"), format!("--regid={SAVER}")]);
        command.arg(format!("--groups={SHARED_GROUP}")).arg(&program).arg(&file);
        let run =
            Finished::run(command.arg("--pipe").arg(home.path().join("pipe")), "set /0 22\nsave");

        if may_write {
            run.expect_code(0);
        } else {
            assert_contains(run.expect_code(1).err, "this user may not write it");
        }
        assert_eq!(fs::read_to_string(&file).unwrap(), if may_write { "[22]" } else { "[1]" });
        let now = fs::metadata(&file).unwrap();
        assert_eq!((now.uid(), now.gid(), now.mode() & 0o777), (owner, group, mode));
        assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
        fs::remove_file(&file).unwrap();
    }
}
