package wallet

import (
	"errors"
	"fmt"
)

// The kinds of failure that callers tell apart. The texts of the errors that wrap them begin
// with Bitcoin Core's words, which clients match on.
var (
	ErrFunding   = errors.New("the payment cannot be funded")
	ErrParameter = errors.New("a parameter is wrong")
	ErrUnknownTx = errors.New("the wallet has no such transaction")
	ErrBehind    = errors.New("the wallet has not read the whole chain")
	ErrNoWallet  = errors.New("there is no such wallet")
	ErrAmbiguous = errors.New("several wallets are loaded")
	ErrExists    = errors.New("a wallet has that name already")
	ErrLoaded    = errors.New("the wallet is loaded already")

	errState = errors.New("the wallet's state does not allow it")
)

// A failure is an error of a kind whose text it does not repeat.
type failure struct {
	kind error
	text string
}

func (f failure) Error() string { return f.text }
func (f failure) Unwrap() error { return f.kind }

func fail(kind error, format string, values ...any) error {
	return failure{kind, fmt.Sprintf(format, values...)}
}

var (
	errUnknownTx = fail(ErrUnknownTx, "Invalid or non-wallet transaction id")
	errNoKeys    = fail(errState, "Error: Private keys are disabled for this wallet")
	errClosed    = fail(ErrNoWallet, "Requested wallet does not exist or is not loaded")
)
