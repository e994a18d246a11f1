package wallet

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spar-node/spar/internal/base/atomicfile"
)

// maxBackup keeps a wrong path from filling the node's memory.
const maxBackup = 256 << 20

func readBackup(path string, info fs.FileInfo) ([]byte, error) {
	if info.Size() > maxBackup {
		return nil, fmt.Errorf("%s is too large to be a wallet", path)
	}
	return os.ReadFile(path)
}

// Backup copies the wallet to a path, from memory, since its own file may be lost. It replaces
// only an earlier backup of the same wallet.
func (w *Wallet) Backup(path string) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	f, _ := w.snapshot()
	target, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return atomicfile.Create(path, f.encode(), 0o600)
	} else if err != nil {
		return err
	}
	if own, err := os.Stat(w.DB.KeyFile(w.fileName)); err == nil && os.SameFile(own, target) || !target.Mode().IsRegular() {
		return fmt.Errorf("%s is the wallet itself, or is not a file", path)
	}
	data, err := readBackup(path, target)
	if err != nil {
		return err
	}
	if old, err := parseFile(data); len(data) > 0 && (err != nil || !bytes.Equal(old.Seed, f.Seed)) {
		return fmt.Errorf("%s exists, and is no backup of this wallet", path)
	}
	return atomicfile.Update(path, f.encode(), 0o600)
}

// Restore loads a copy of a backup under a new name.
func (s *Wallets) Restore(name, backup string, onStartup bool) error {
	info, err := os.Stat(backup)
	if err != nil || !info.Mode().IsRegular() {
		return fail(ErrParameter, "Backup file does not exist")
	}
	data, err := readBackup(backup, info)
	if err != nil {
		return err
	}
	f, err := parseFile(data)
	if err != nil {
		return fail(ErrNoWallet, "Wallet file verification failed. %s is damaged: %v", backup, err)
	}
	f.OnStartup = onStartup
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.write(name, f); err != nil {
		return err
	}
	_, err = s.load(name)
	return err
}
