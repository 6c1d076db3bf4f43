// Package chat serves conversations to web pages, in the protocol of the useChat hook of
// Vercel's AI SDK.
package chat
