package toolusetest

import (
	"bytes"
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/toolusetest/internal/render"
)

// A Fault is a way for a [Reply] to go wrong. The zero value is none. [Error] and
// [HTTP] make one, and so do the methods of Reply that end in After.
//
// Those methods take the number of stream events to send first. However large it is,
// the fault comes before the last event, message_stop, so the reply is never whole.
type Fault struct {
	status                   int // if set, the response is not a message
	errorType, message, code string
	unsupported, paths       string // with spaces between, which keeps a Fault comparable
	verbatim                 bool
	contentType, body        string

	interrupts bool
	after      int
	ending     render.Ending
	eventType  string // of the error event to end with
}

// Error returns an error response in the API's shape.
func Error(status int, errorType, message string) Reply {
	return Reply{Fault: Fault{status: status, errorType: errorType, message: message}}
}

// WithErrorCode returns the reply with a code in its error, which the client reports as
// [tooluse.APIError.Code]. It is for a reply from [Error] or [Reply.ErrorAfter].
func (r Reply) WithErrorCode(code string) Reply {
	r.Fault.code = code
	return r
}

// WithErrorPaths returns the reply with the places in the request that its error objects to,
// such as "messages.0.content.1". The client reports them as [tooluse.APIError.Paths].
// It is for a reply from [Error] or [Reply.ErrorAfter].
func (r Reply) WithErrorPaths(paths ...string) Reply {
	r.Fault.paths = strings.Join(paths, " ")
	return r
}

func (f Fault) details() render.Details {
	return render.Details{Code: f.code, Paths: strings.Fields(f.paths), Unsupported: strings.Fields(f.unsupported)}
}

// HTTP returns a response that is sent as given, such as a proxy's error page.
func HTTP(status int, contentType, body string) Reply {
	return Reply{Fault: Fault{status: status, verbatim: true, contentType: contentType, body: body}}
}

// CutAfter ends the stream early but cleanly. An unstreamed body ends halfway.
func (r Reply) CutAfter(events int) Reply { return r.interrupt(events, render.EOF, "") }

// DropAfter aborts the connection. An unstreamed body breaks off halfway.
func (r Reply) DropAfter(events int) Reply { return r.interrupt(events, render.Drop, "") }

// StallAfter goes silent until the client leaves or the server is closed. An
// unstreamed request gets no response at all.
func (r Reply) StallAfter(events int) Reply { return r.interrupt(events, render.Stall, "") }

// ErrorAfter ends the stream with an error event, such as "overloaded_error". An
// unstreamed request gets the error response of that type.
func (r Reply) ErrorAfter(events int, errorType string) Reply {
	return r.interrupt(events, render.EOF, cmp.Or(errorType, "api_error"))
}

func (r Reply) interrupt(events int, ending render.Ending, eventType string) Reply {
	r.Fault.interrupts, r.Fault.after, r.Fault.ending, r.Fault.eventType = true, events, ending, eventType
	return r
}

const (
	jsonType   = "application/json"
	streamType = "text/event-stream"
)

var errorStatus = map[string]int{
	"invalid_request_error": 400, "authentication_error": 401, "billing_error": 402, "permission_error": 403,
	"not_found_error": 404, "conflict_error": 409, "request_too_large": 413, "rate_limit_error": 429,
	"timeout_error": 504, "overloaded_error": 529,
}

func response(status int, contentType string, chunks ...[]byte) render.Response {
	return render.Response{Status: status, Header: http.Header{"Content-Type": {contentType}}, Chunks: chunks}
}

// response is what stands in for a message.
func (f Fault) response(requestID string) render.Response {
	switch {
	case !f.verbatim:
		body := render.Error(f.errorType, f.message, f.details())
		return response(f.status, jsonType, body.WithString("request_id", requestID).JSON())
	case strings.HasPrefix(f.contentType, streamType):
		events := bytes.SplitAfter([]byte(f.body), []byte("\n\n"))
		return response(f.status, f.contentType, slices.DeleteFunc(events, func(e []byte) bool { return len(e) == 0 })...)
	}
	return response(f.status, f.contentType, []byte(f.body))
}

// strike returns what is left of a response once the fault has interrupted it.
func (f Fault) strike(resp render.Response, requestID string) render.Response {
	if !f.interrupts {
		return resp
	}
	resp.Ending, resp.Delivered = f.ending, nil
	message := "scripted " + f.eventType
	switch {
	case strings.HasPrefix(resp.Header.Get("Content-Type"), streamType):
		resp.Chunks = resp.Chunks[:max(0, min(f.after, len(resp.Chunks)-1))]
		if f.eventType != "" {
			resp.Chunks = append(resp.Chunks, render.Event(render.Error(f.eventType, message, f.details())))
		}
	case f.eventType != "":
		status := cmp.Or(errorStatus[f.eventType], http.StatusInternalServerError)
		return Error(status, f.eventType, message).WithErrorCode(f.code).WithErrorPaths(f.paths).Fault.response(requestID)
	case f.ending == render.Stall:
		resp.Status = 0
	default:
		resp.Chunks[0] = resp.Chunks[0][:len(resp.Chunks[0])/2]
	}
	return resp
}
