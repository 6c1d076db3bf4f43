package chat

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"

	"github.com/tooluse/tooluse"
)

// Config configures a [Handler]. Store and Authorize are required.
type Config struct {
	// Store keeps the chats, whatever store a Runner has. Listing them takes a [tooluse.Lister].
	Store tooluse.Store

	// Authorize is called for each request. It says who the user is, and which Runner is to
	// answer them. An error refuses the request with 401, and is not shown. Each user has chat
	// ids of their own, so the name must be unique and lasting.
	//
	// It may read the body, for fields that the page has added. With the default Backend,
	// tools get the values of the request's context.
	Authorize func(*http.Request) (user string, runner *tooluse.Runner, err error)

	// BrowserTools names the tools whose results the page gives. Their handlers return
	// [tooluse.Later]. The page cannot answer any other call: see [Handler.Resolve].
	BrowserTools []string

	// CiteFiles has the model cite the documents that users attach: see [tooluse.Cited].
	CiteFiles bool

	// TrustedOrigins are the other sites whose pages may make requests, such as
	// "https://app.example.com". The CORS headers that they need are the host's to add.
	TrustedOrigins []string

	// ClientVersion is the major version of the page's "ai" package: 7, the default, or 6.
	// Version 6 cannot take back a reply that broke off, and fails a stream that tries to.
	ClientVersion int

	// MaxBodyBytes bounds a request, which by default holds the page's whole history with its
	// files. The default is 32 MiB.
	MaxBodyBytes int64
	// MaxRunsPerUser bounds the runs that one user has under way. The default is 4.
	MaxRunsPerUser int
	// MaxReplayBytes bounds the events that the default Backend keeps of a run, for pages that
	// join it late, besides those of the reply being written. Past it, such pages get the earlier
	// replies from a copy of the conversation, which takes time to make. The default is 1 MiB.
	MaxReplayBytes int

	// Backend runs the chats. The default runs them in this process, which must then be the
	// only one that serves them.
	Backend Backend

	// Logger gets the errors whose details the browser is not shown. The default is [slog.Default].
	Logger *slog.Logger
}

func (c *Config) check() error {
	var faults []error
	fault := func(is bool, format string, args ...any) {
		if is {
			faults = append(faults, fmt.Errorf("chat: Config."+format, args...))
		}
	}
	fault(c.Store == nil, "Store is nil")
	fault(c.Authorize == nil, "Authorize is nil: it must say who the user is")
	fault(c.ClientVersion != 0 && c.ClientVersion < 6, "ClientVersion is %d, and must be 6 or later", c.ClientVersion)
	fault(c.MaxBodyBytes < 0, "MaxBodyBytes is negative")
	fault(c.MaxRunsPerUser < 0, "MaxRunsPerUser is negative")
	fault(c.MaxReplayBytes < 0, "MaxReplayBytes is negative")
	return errors.Join(faults...)
}
