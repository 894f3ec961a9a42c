"""The API routes that the console answers itself: those about access, or that draw on several services."""

from capsettle_console.routes import access, admin, files, openapi, previews, receipts

API_ROUTERS = (access.router, openapi.router, files.router, previews.router, receipts.router, admin.router)
