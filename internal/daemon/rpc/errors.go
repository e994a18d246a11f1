package rpc

import "fmt"

// A Code is one of Bitcoin Core's error codes.
type Code int

// The codes in use.
const (
	CodeMisc              Code = -1
	CodeType              Code = -3
	CodeNotFound          Code = -5 // an address, key, block or transaction
	CodeInsufficientFunds Code = -6
	CodeInvalidParameter  Code = -8
	CodeDeserialization   Code = -22
	CodeVerify            Code = -25
	CodeRejected          Code = -26
	CodeAlreadyInChain    Code = -27
	CodeNotConnected      Code = -29
	CodeInvalidRequest    Code = -32600
	CodeMethodNotFound    Code = -32601
	CodeParse             Code = -32700
)

// An Error is a failure as the client sees it.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return fmt.Sprintf("%s (code %d)", e.Message, e.Code) }

// Fail returns an error with a code.
func Fail(code Code, message string) error { return &Error{code, message} }

// Wrap gives err, if it is not nil, a code.
func Wrap(code Code, err error) error {
	if err == nil {
		return nil
	}
	return Fail(code, err.Error())
}
