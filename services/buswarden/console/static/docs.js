// With no validatorUrl, Swagger UI does not send the document's address to its online validator.
globalThis.SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", validatorUrl: null });
